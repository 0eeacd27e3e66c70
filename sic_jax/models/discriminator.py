"""SIC's per-level conditional discriminator (Appendix D.1)."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.layers.batching import over_members
from sic_jax.layers.initializers import Dense, fan_in, normal
from sic_jax.layers.resampling import convolve
from sic_jax.models.architecture import STRIDE

_LEAKY_SLOPE = 0.2
STATISTICS = "spectral"


class SpectralConv(nn.Module):
    """A 4×4 convolution of stride 2 whose kernel is divided by its largest singular value.

    Each call takes one power iteration from the stored vector, and stores the result if it is mutable.
    `flax.linen.SpectralNorm` does the same, but its variables' names hold slashes, which checkpoints refuse.
    """

    features: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", fan_in(), (4, 4, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        stored = self.variable(STATISTICS, "u", lambda: normal(1.0)(self.make_rng("params"), (self.features,)))
        matrix = kernel.reshape(-1, self.features)
        v = _unit(matrix @ stored.value)
        u = _unit(v @ matrix)
        if self.is_mutable_collection(STATISTICS):
            stored.value = u
        out = jax.lax.conv_general_dilated(
            x,
            (kernel / (v @ matrix @ u)).astype(x.dtype),
            (2, 2),
            [(1, 1)] * 2,
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
        )
        return out + bias.astype(x.dtype)


class Discriminator(nn.Module):
    """Logits [B, N, H/16, W/16] that pictures [B, N, H, W, 3] are real, given latents [B, H/16, W/16, C].

    Each level has its own condition branch. The caller zeroes the channels past the level.
    """

    levels: int
    widths: tuple[int, ...] = (64, 128, 256, 512)
    condition_channels: int = 12
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, pictures: jax.Array, latents: jax.Array, level: jax.Array | int) -> jax.Array:
        shape = (self.levels, 3, 3, latents.shape[-1], self.condition_channels)
        kernels = self.param("condition_kernel", fan_in(self.levels), shape)
        biases = self.param("condition_bias", nn.initializers.zeros, (self.levels, self.condition_channels))
        condition = nn.leaky_relu(convolve(latents, kernels[level - 1]) + biases[level - 1], _LEAKY_SLOPE)
        condition = condition.repeat(STRIDE, axis=1).repeat(STRIDE, axis=2)

        condition = jnp.broadcast_to(condition[:, None], (*pictures.shape[:-1], self.condition_channels))

        def trunk(x: jax.Array) -> jax.Array:
            for index, width in enumerate(self.widths):
                x = nn.leaky_relu(SpectralConv(width, name=f"trunk_{index}")(x), _LEAKY_SLOPE)
            return Dense(1, name="logit")(x.astype(jnp.float32))[..., 0]

        return over_members(trunk, jnp.concatenate([2 * pictures - 1, condition], axis=-1).astype(self.dtype))


def _unit(x: jax.Array) -> jax.Array:
    return jax.lax.stop_gradient(x * jax.lax.rsqrt(jnp.sum(x * x) + 1e-12))
