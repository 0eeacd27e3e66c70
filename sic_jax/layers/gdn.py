"""Generalised divisive normalisation (Ballé et al., 2016)."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.layers.gradients import lower_bound
from sic_jax.layers.kernels.rows import biased, over_rows

_PEDESTAL = 2.0**-36
_SMALLEST_BETA = 1e-6


class Gdn(nn.Module):
    """x / √(β + x²·γ) over the last axis, or x times that root. β and γ are stored as square roots."""

    inverse: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        channels = x.shape[-1]
        beta = self.param("beta", nn.initializers.ones, (channels,))
        gamma = self.param("gamma", lambda _: jnp.sqrt(0.1 * jnp.eye(channels) + _PEDESTAL))
        # The pedestal keeps a root above zero, where its gradient would vanish.
        beta = jnp.square(lower_bound(beta, math.sqrt(_SMALLEST_BETA + _PEDESTAL))) - _PEDESTAL
        gamma = jnp.square(lower_bound(gamma, math.sqrt(_PEDESTAL))) - _PEDESTAL

        def normalise(rows: jax.Array) -> jax.Array:
            norm = biased(jnp.square(rows) @ gamma.astype(x.dtype), beta)
            return rows * (jnp.sqrt(norm) if self.inverse else jax.lax.rsqrt(norm))

        return over_rows(normalise, x)
