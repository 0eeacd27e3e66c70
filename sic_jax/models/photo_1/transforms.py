"""The transforms of bit-plane SIC: a lapped transform, and small networks that scale its coefficients.

Pixels are [B, 16h, 16w, 3], coefficients [B, 2h, 2w, C], and the activity [B, h, w, 1].
"""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bases import BLOCK, MEANS, first_basis, prefilter
from sic_jax.grids import depth_to_space, enlarge, space_to_depth
from sic_jax.layers import lapped
from sic_jax.layers.activations import clip
from sic_jax.layers.convolution import Conv, convolve
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.resampling import fine_detail, join, scaled
from sic_jax.models.photo_1.flag_model import at, centred
from sic_jax.models.photo_1.schedule import Schedule

# The top level's mean step at the usual activity, for orthonormal coefficients of pixels in [0, 1].
_FIRST_STEP = 0.13
# How the step's logarithm first grows with each doubling of the activity.
_FIRST_MASKING = 0.2
# The same for the unit of the ringing filter. Trained models depend on it.
_RINGING_MASKING = 0.2
# The norm of a block's detail below which it counts as flat.
_FLAT = 0.03
# Matrices are stored in these units, so that the optimiser's steps are small beside their entries.
_BASIS_UNIT, _LAPPING_UNIT = 0.01, 0.03

_ZeroDense = functools.partial(Dense, kernel_init=nn.initializers.zeros)


class LappedPath(nn.Module):
    """The linear transforms, and the quantisation step of each coefficient."""

    schedule: Schedule

    def setup(self) -> None:
        def starting_at(name: str, value: np.ndarray, unit: float = 1.0) -> Any:
            return unit * self.param(name, lambda key: jnp.asarray(value / unit, jnp.float32))

        channels = sum(self.schedule.groups)
        self.analysis = starting_at("analysis", first_basis(channels), _BASIS_UNIT)
        self.synthesis = starting_at("synthesis", first_basis(channels).T, _BASIS_UNIT)
        self.prefilter = starting_at("prefilter", prefilter(), _LAPPING_UNIT)
        self.postfilter = starting_at("postfilter", np.linalg.inv(prefilter()), _LAPPING_UNIT)
        self.log_step = starting_at("log_step", np.log(_FIRST_STEP * self.schedule.stagger))
        self.masking = starting_at("masking", np.full(channels, _FIRST_MASKING), _FIRST_MASKING)
        # Errors in the means show as blotches, so their bands start finer.
        self.band_log_step = starting_at("band_log_step", np.repeat([[-0.7], [-0.35], [-0.35], [-0.35]], MEANS, 1))

    def analyse(self, pixels: jax.Array) -> jax.Array:
        blocks = space_to_depth(lapped.across_borders(pixels - 0.5, self.prefilter), BLOCK) @ self.analysis
        return join(lapped.wavelet(blocks[..., :MEANS]), blocks[..., MEANS:])

    def synthesise(self, means: jax.Array, details: jax.Array) -> jax.Array:
        """`means` are past the inverse wavelet."""
        blocks = depth_to_space(join(means, details) @ self.synthesis, BLOCK)
        return lapped.across_borders(blocks, self.postfilter) + 0.5

    def steps(self, activity: jax.Array, wanted: slice = slice(None)) -> jax.Array:
        """Busy places hide larger errors. The lowest band keeps one step, so that its neighbours predict it."""
        channels = len(self.log_step)
        adapts = np.ones((4, channels), np.float32)
        adapts[0, :MEANS] = 0
        log_step = self.log_step + jnp.pad(self.band_log_step, ((0, 0), (0, channels - MEANS)))
        log_step, masking = log_step[:, wanted].ravel(), (self.masking * adapts)[:, wanted].ravel()
        return depth_to_space(jnp.exp(log_step + centred(activity) * masking), 2)


def measure_activity(coefficients: jax.Array) -> jax.Array:
    """The rounded mean, over each 2×2 cell, of the binary logarithm of a block's detail."""
    energy = jnp.square(coefficients[..., MEANS:]).sum(axis=-1, keepdims=True)
    return jnp.rint(space_to_depth(jnp.log2(1 + energy / _FLAT**2), 2).mean(axis=-1, keepdims=True) / 2)


class _Trunk(nn.Module):
    width: int
    depth: int

    @nn.compact
    def __call__(self, x: jax.Array, bias: jax.Array | float = 0.0) -> jax.Array:
        x = Dense(self.width, name="input")(x) + bias
        for index in range(self.depth):
            hidden = Conv(self.width, 3, 1, "edge", slope=0.0, name=f"around_{index}")(x)
            x = x + Dense(self.width, kernel_init=fan_in(0.3), name=f"mix_{index}")(hidden)
        return x


class GainAnalysis(nn.Module):
    """Raises the coefficients that are worth their bits, and lowers the others."""

    width: int
    depth: int

    @nn.compact
    def __call__(self, coefficients: jax.Array, activity: jax.Array) -> jax.Array:
        details = coefficients[..., MEANS:]
        x = join(jnp.log1p(jnp.square(details)) / 4, enlarge(centred(activity), 2) / 2)
        log_gain = _ZeroDense(details.shape[-1], name="gain")(_Trunk(self.width, self.depth, name="trunk")(x))
        return join(coefficients[..., :MEANS], details * jnp.exp(2 * jnp.tanh(log_gain / 4)))


class GainSynthesis(nn.Module):
    """Scales the coefficients and their sampled details, then filters the picture that `draw` makes of them.

    It only ever multiplies, so it cannot paint a fixed pattern: trained for LPIPS, additive layers did.
    """

    schedule: Schedule
    width: int
    depth: int
    filter_width: int
    filter_depth: int

    @nn.compact
    def __call__(
        self,
        details: jax.Array,
        noise: jax.Array,
        means: jax.Array,
        activity: jax.Array,
        level: jax.Array,
        draw: Callable[[jax.Array], jax.Array],
    ) -> jax.Array:
        def bias(name: str, size: int) -> jax.Array:
            return at(self.param(f"{name}_bias", nn.initializers.zeros, (self.schedule.levels, size)), level)

        channels, coarseness = details.shape[-1], at(self.schedule.coarseness, level)
        details, activity = details / coarseness, centred(activity)
        x = join(jnp.log1p(jnp.square(details)) / 2, 0.3 * means, enlarge(activity, 2) / 2)
        features = _Trunk(self.width, self.depth, name="trunk")(x, bias("level", self.width))
        gain = _ZeroDense(channels, name="gain")(features) + bias("gain", channels)
        spread = _ZeroDense(channels, name="spread")(features) + bias("spread", channels)
        details = details + 0.3 * gain * clip(details, -4, 4) + noise * (1 + jnp.tanh(spread / 2 - 1.25)) / 2
        picture = draw(details * coarseness)
        # About the size of the quantisation error in a pixel.
        unit = coarseness**0.7 * jnp.exp(_RINGING_MASKING * activity) / 60
        return picture + RingingFilter(self.filter_width, self.filter_depth, name="filter")(picture, features, unit)


class RingingFilter(nn.Module):
    """Removes ringing, at half the picture's resolution. Clipping tells small errors from edges."""

    width: int
    depth: int

    @nn.compact
    def __call__(self, picture: jax.Array, features: jax.Array, unit: jax.Array) -> jax.Array:
        conv = functools.partial(Conv, size=3, use_bias=False)

        def gated(x: jax.Array, name: str) -> jax.Array:
            return scaled(x, 1 + _ZeroDense(self.width, name=name)(features) / 2)

        x = scaled(convolve(picture, fine_detail(), 2, "edge"), 1 / unit)
        x = clip(gated(conv(self.width, name="input")(x), "input_gate"), -1, 1)
        for index in range(self.depth):
            hidden = clip(conv(self.width, name=f"around_{index}")(x), -1, 1)
            x = x + Dense(self.width, use_bias=False, kernel_init=fan_in(0.3), name=f"mix_{index}")(hidden)
        return depth_to_space(scaled(conv(12, variance=0.0, name="output")(gated(x, "output_gate")), unit / 2), 2)
