"""Spectral normalisation (Miyato et al., 2018), for discriminators."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.layers.convolution import convolve
from sic_jax.layers.initializers import fan_in, normal
from sic_jax.layers.kernels.rows import biased

# The Flax collection of what changes with each step but has no gradient. It is the one that BatchNorm uses.
STATISTICS = "batch_stats"


class SpectralConv(nn.Module):
    """A convolution whose kernel is divided by its largest singular value.

    Each call takes one power iteration from the stored vector, and stores the result if it is mutable.
    `flax.linen.SpectralNorm` does the same, but its variables' names hold slashes, which checkpoints refuse.
    """

    features: int
    size: int
    stride: int = 1

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", fan_in(), (self.size, self.size, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        stored = self.variable(STATISTICS, "u", lambda: normal(1.0)(self.make_rng("params"), (self.features,)))
        matrix = kernel.reshape(-1, self.features)
        v = _unit(matrix @ stored.value)
        u = _unit(v @ matrix)
        if self.is_mutable_collection(STATISTICS):
            stored.value = u
        return biased(convolve(x, kernel / (v @ matrix @ u), self.stride), bias)


def _unit(x: jax.Array) -> jax.Array:
    return jax.lax.stop_gradient(x * jax.lax.rsqrt(jnp.sum(x * x) + 1e-12))
