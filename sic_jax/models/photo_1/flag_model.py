"""The float model of the flags' probabilities."""

import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.entropy.context import bit_length
from sic_jax.layers.activations import clip
from sic_jax.layers.convolution import Conv
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in
from sic_jax.models.photo_1.schedule import LARGEST_ACTIVITY, LARGEST_NEIGHBOUR, USUAL_ACTIVITY, Schedule, places


def quantise(schedule: Schedule, coefficients: jax.Array, level: jax.Array | int) -> jax.Array:
    """The integers that a level knows of coefficients [B, H, W, C] in top-level steps. Zero's bin is double."""
    return jnp.trunc(coefficients / at(schedule.steps, level)) * at(schedule.known, level)


def at(table: np.ndarray | jax.Array, level: np.ndarray | jax.Array | int) -> Any:
    """The rows of [L, ...] for a level or for one level per picture, shaped to broadcast over [B, H, W, C]."""
    return jnp.asarray(table)[level - 1].reshape(np.size(level), 1, 1, -1)


def centred(activity: jax.Array) -> jax.Array:
    """The activity as the networks read it."""
    return clip(activity.astype(jnp.float32), 0, LARGEST_ACTIVITY) - USUAL_ACTIVITY


class FlagModel(nn.Module):
    """Predicts a level from the magnitudes of the levels before it, for all positions at once."""

    schedule: Schedule
    width: int

    @nn.compact
    def __call__(self, earlier: jax.Array, activity: jax.Array, level: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Two logits [B, H, W, C]: that a coefficient stops being zero, and that one which has is larger."""
        channels, lengths = earlier.shape[-1], bit_length(earlier)

        def bias(index: int, size: int) -> jax.Array:
            return at(self.param(f"level_bias_{index}", nn.initializers.zeros, (self.schedule.levels, size)), level)

        place = jnp.broadcast_to(places(*earlier.shape[1:3]), (*earlier.shape[:3], 4))
        x = jnp.concatenate([lengths, place, activity - USUAL_ACTIVITY], axis=-1)
        here = nn.relu(Dense(self.width, use_bias=False, name="layer_0")(x) + bias(0, self.width))
        around = nn.relu(Conv(self.width, 3, 1, "edge", use_bias=False, name="layer_1")(here) + bias(1, self.width))
        x = jnp.concatenate([here, around], axis=-1)
        x = nn.relu(Dense(self.width, use_bias=False, name="layer_2")(x) + bias(2, self.width))
        output = Dense(2 * channels, kernel_init=fan_in(0.1), bias_init=_rare, name="layer_3")
        nonzero, larger = jnp.split(output(x) + bias(3, 2 * channels), 2, axis=-1)

        # The layers are narrower than the channels, so each channel's own neighbours go round them.
        weights = self.param("neighbours", nn.initializers.constant(0.2), (2, channels))
        vertical, horizontal = _neighbour_sums(jnp.pad(lengths, ((0, 0), (1, 1), (1, 1), (0, 0))))
        return nonzero + weights[0] * vertical + weights[1] * horizontal, larger


def _neighbour_sums(lengths: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For bit lengths [B, H + 2, W + 2, C]: those above and below, and those left and right, each capped."""
    capped = jnp.minimum(lengths, LARGEST_NEIGHBOUR)
    return capped[:, :-2, 1:-1] + capped[:, 2:, 1:-1], capped[:, 1:-1, :-2] + capped[:, 1:-1, 2:]


def _rare(key: jax.Array, shape: tuple[int], dtype: np.dtype) -> jax.Array:
    """Most coefficients stay zero, and the more so the higher their frequency."""
    return jnp.concatenate([jnp.linspace(-1, -4, shape[0] // 2), jnp.full(shape[0] // 2, -0.5)]).astype(dtype)


def flag_bits(
    earlier: jax.Array, now: jax.Array, entering: jax.Array, nonzero: jax.Array, larger: jax.Array
) -> jax.Array:
    """The bits that take each magnitude from `earlier` to `now`, as docs/reference/format.md codes them."""

    def cost(flag: jax.Array | bool, logit: jax.Array) -> jax.Array:
        return jax.nn.softplus(jnp.where(flag, -logit, logit)) / math.log(2)

    first = cost(now > 2 * earlier, jnp.where(earlier == 0, nonzero, jnp.where(earlier == 1, larger, 0)))
    # Each bit past the leading one costs a flag that announces it, and itself.
    extra = bit_length(now) - 1
    length = jnp.where(entering, extra * (cost(True, larger) + 1) + cost(False, larger), 0)
    return first + jnp.where((earlier == 0) & (now > 0), 1 + length, 0)
