"""Bits under a Gaussian, or a logistic distribution, convolved with a unit bin."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr

from sic_jax.coding.exact import logistic
from sic_jax.layers.gradients import lower_bound, straight_through

SCALE_FLOOR = 0.11
LIKELIHOOD_FLOOR = 1e-9
# In standard deviations. The floor is reached at 6; this only keeps float32 finite far beyond it.
_FARTHEST = 20.0


def interval_bits(log_upper: jax.Array, log_lower: jax.Array) -> jax.Array:
    """−log₂ of the difference of two cumulative probabilities, given as logs, floored at 1e-9."""
    gap = jnp.minimum(log_lower - log_upper, -1e-12)
    log_likelihood = log_upper + jnp.log(-jnp.expm1(gap))
    return lower_bound(log_likelihood, math.log(LIKELIHOOD_FLOOR)) / -math.log(2)


def gaussian_bits(y: jax.Array, mean: jax.Array, scale: jax.Array) -> jax.Array:
    """Bits for each element of y, in float32. Scales below 0.11 count as 0.11."""
    scale = lower_bound(scale.astype(jnp.float32), SCALE_FLOOR)
    # By symmetry the bin is always taken on the left, where the cumulative is precise.
    centre = -jnp.abs(y.astype(jnp.float32) - mean) / scale
    centre = straight_through(jnp.maximum(centre, -_FARTHEST), centre)
    return interval_bits(log_ndtr(centre + 0.5 / scale), log_ndtr(centre - 0.5 / scale))


def logistic_bits(y: jax.Array, mean: jax.Array, scale: jax.Array) -> jax.Array:
    """Like `gaussian_bits`, with heavier tails. The standard deviation is 0.91 `scale`."""
    width = 1 / (logistic.SCALE_RATIO * lower_bound(scale.astype(jnp.float32), SCALE_FLOOR))
    distance = jnp.abs(y.astype(jnp.float32) - mean) * width
    # σ(a) − σ(b) = σ(a) σ(−b) (1 − e^(b − a)), in which nothing cancels.
    nats = jax.nn.softplus(distance - width / 2) + jax.nn.softplus(-distance - width / 2) - jnp.log(-jnp.expm1(-width))
    return lower_bound(-nats, math.log(LIKELIHOOD_FLOOR)) / -math.log(2)
