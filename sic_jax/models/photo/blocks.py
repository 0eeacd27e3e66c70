"""What both decoders know of each block, and the units and gates of their filters."""

import functools
import math
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.activations import clip, rectify
from sic_jax.layers.batching import plus_rows
from sic_jax.layers.convolution import Conv, times
from sic_jax.layers.resampling import join
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import FINEST, OCTAVE
from sic_jax.models.photo.context import sizes
from sic_jax.models.photo.operators import first_channels, row_of

# The channels whose steps are read. The others' follow from them.
_STEPS_READ = 48
Unbiased = functools.partial(Conv, use_bias=False)


class Known(NamedTuple):
    """What a file says besides its coefficients' values. All but the last are float32."""

    lengths: jax.Array  # [B, h, w, 192]: the bits in each coefficient, or 0 if it may be zero.
    shifts: jax.Array  # How many of its last bits are unknown.
    grain: jax.Array  # [B, h, w, 1], from `activity.interpolated`.
    number: jax.Array  # That of the last whole pass.


class PassBiased(nn.Module):
    """A layer with a bias for each pass."""

    features: int
    passes: int
    size: int = 1
    variance: float = 1.0

    @nn.compact
    def __call__(self, x: jax.Array, number: jax.Array) -> jax.Array:
        shared = self.param("bias", nn.initializers.zeros, (self.features,))
        bias = row_of(shared + self.param("pass_bias", nn.initializers.zeros, (self.passes, self.features)), number)
        return plus_rows(Unbiased(self.features, self.size, variance=self.variance, name="product")(x), bias)


def describe(arch: AdaptiveArchitecture, width: int, depth: int, known: Known) -> jax.Array:
    """[B, h, w, width]. Its layers join the calling module."""
    lengths, shifts, grain, number = known
    step, layer = _step(arch, number), functools.partial(PassBiased, width, arch.passes)
    coarseness = clip(first_channels(shifts, _STEPS_READ) + (FINEST[:_STEPS_READ] - step) / OCTAVE, -4, 2)
    inputs = sizes(lengths, step) / 2, 0.3 * coarseness, 0.375 * grain - 1, roughness(arch, known)
    x = layer(name="input")(join(*inputs), number)
    for index in range(depth):
        hidden = rectify(layer(size=3, variance=2.0, name=f"around_{index}")(x, number), 0)
        x = x + Unbiased(width, 1, variance=0.3, name=f"mix_{index}")(hidden)
    return x


def error_size(arch: AdaptiveArchitecture, number: jax.Array) -> jax.Array:
    """About the size of the error in a pixel after a pass. In this unit, clipping tells such errors from edges."""
    return jnp.exp((_step(arch, number) / OCTAVE - 4) * (0.8 * jnp.log(2.0))) / 60


def roughness(arch: AdaptiveArchitecture, known: Known) -> jax.Array:
    """[B, h, w, 1]: about the size of the grain that the file leaves out, against `error_size`. A flat cell has 0."""
    grey_levels = jnp.exp(known.grain * (0.75 * math.log(2))) - 1
    return clip(grey_levels / (255 * error_size(arch, known.number)), 0, 3)


def relative(magnitudes: jax.Array, floor: float) -> jax.Array:
    """Each channel against the mean of all."""
    count = magnitudes.shape[-1]
    return magnitudes / (times(magnitudes, np.full((count, 1), 1 / count, np.float32)) + floor)


def _step(arch: AdaptiveArchitecture, number: jax.Array) -> jax.Array:
    return row_of(jnp.asarray(arch.steps, jnp.float32), number)
