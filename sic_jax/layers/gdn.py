"""Generalised divisive normalisation (Ballé et al., 2016)."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.layers.gradients import lower_bound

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
        norm = (jnp.square(x) @ _at_least(gamma, 0).astype(x.dtype)) + _at_least(beta, _SMALLEST_BETA).astype(x.dtype)
        return x * (jnp.sqrt(norm) if self.inverse else jax.lax.rsqrt(norm))


def _at_least(root: jax.Array, smallest: float) -> jax.Array:
    # The pedestal keeps the root above zero, where its gradient would vanish.
    return jnp.square(lower_bound(root, math.sqrt(smallest + _PEDESTAL))) - _PEDESTAL
