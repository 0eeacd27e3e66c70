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

from sic_jax.entropy.bitplanes import MEANS, Schedule, at, centred
from sic_jax.layers import lapped
from sic_jax.layers.convolution import Conv
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.lapped import BLOCK
from sic_jax.layers.resampling import AnyArray, depth_to_space, enlarge, join, namespace, pad, space_to_depth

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


def first_basis(channels: int) -> np.ndarray:
    """[192, C]: DCT functions in three opponent colours, the means first and then by their usual size in photos."""
    rows, columns, colour = np.indices((BLOCK, BLOCK, 3)).reshape(3, -1)
    rank = np.array([10, 17, 21])[colour] * (rows + columns) + np.array([0, 18, 40])[colour] * (rows + columns > 0)
    functions = np.kron(np.kron(lapped.dct(BLOCK), lapped.dct(BLOCK)), lapped.dct(3))
    return functions[np.argsort(rank, kind="stable")[:channels]].T


class LappedPath(nn.Module):
    """The linear transforms, and the quantisation step of each coefficient."""

    schedule: Schedule

    def setup(self) -> None:
        def starting_at(name: str, value: np.ndarray, unit: float = 1.0) -> Any:
            return unit * self.param(name, lambda key: jnp.asarray(value / unit, jnp.float32))

        channels = sum(self.schedule.groups)
        self.analysis = starting_at("analysis", first_basis(channels), _BASIS_UNIT)
        self.synthesis = starting_at("synthesis", first_basis(channels).T, _BASIS_UNIT)
        self.prefilter = starting_at("prefilter", lapped.prefilter(), _LAPPING_UNIT)
        self.postfilter = starting_at("postfilter", np.linalg.inv(lapped.prefilter()), _LAPPING_UNIT)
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

    def steps(self, activity: jax.Array) -> jax.Array:
        """Busy places hide larger errors. The lowest band keeps one step, so that its neighbours predict it."""
        xp, channels = namespace(activity, self.log_step), len(self.log_step)
        adapts = np.ones((4, channels), np.float32)
        adapts[0, :MEANS] = 0
        log_step = self.log_step + xp.pad(self.band_log_step, ((0, 0), (0, channels - MEANS)))
        return depth_to_space(xp.exp(log_step.ravel() + centred(activity) * (self.masking * adapts).ravel()), 2)


def measure_activity(coefficients: jax.Array) -> jax.Array:
    """The rounded mean, over each 2×2 cell, of the binary logarithm of a block's detail."""
    xp = namespace(coefficients)
    energy = xp.square(coefficients[..., MEANS:]).sum(axis=-1, keepdims=True)
    return xp.rint(space_to_depth(xp.log2(1 + energy / _FLAT**2), 2).mean(axis=-1, keepdims=True) / 2)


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
        xp, details = namespace(coefficients), coefficients[..., MEANS:]
        x = join(xp.log1p(xp.square(details)) / 4, enlarge(centred(activity), 2) / 2)
        log_gain = _ZeroDense(details.shape[-1], name="gain")(_Trunk(self.width, self.depth, name="trunk")(x))
        return join(coefficients[..., :MEANS], details * xp.exp(2 * xp.tanh(log_gain / 4)))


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
        xp, details, activity = namespace(details, level), details / coarseness, centred(activity)
        x = join(xp.log1p(xp.square(details)) / 2, 0.3 * means, enlarge(activity, 2) / 2)
        features = _Trunk(self.width, self.depth, name="trunk")(x, bias("level", self.width))
        gain = _ZeroDense(channels, name="gain")(features) + bias("gain", channels)
        spread = _ZeroDense(channels, name="spread")(features) + bias("spread", channels)
        details = details + 0.3 * gain * xp.clip(details, -4, 4) + noise * (1 + xp.tanh(spread / 2 - 1.25)) / 2
        picture = draw(details * coarseness)
        # About the size of the quantisation error in a pixel.
        unit = coarseness**0.7 * xp.exp(_RINGING_MASKING * activity) / 60
        return picture + RingingFilter(self.filter_width, self.filter_depth, name="filter")(picture, features, unit)


class RingingFilter(nn.Module):
    """Removes ringing, at half the picture's resolution. Clipping tells small errors from edges."""

    width: int
    depth: int

    @nn.compact
    def __call__(self, picture: jax.Array, features: jax.Array, unit: jax.Array) -> jax.Array:
        conv = functools.partial(Conv, size=3, use_bias=False)

        def gated(x: jax.Array, name: str) -> jax.Array:
            return _scaled(x, 1 + _ZeroDense(self.width, name=name)(features) / 2)

        x = _scaled(fine_detail(pad(picture, [(1, 1)] * 2, "edge")), 1 / unit)
        x = jnp.clip(gated(conv(self.width, name="input")(x), "input_gate"), -1, 1)
        for index in range(self.depth):
            hidden = jnp.clip(conv(self.width, name=f"around_{index}")(x), -1, 1)
            x = x + Dense(self.width, use_bias=False, kernel_init=fan_in(0.3), name=f"mix_{index}")(hidden)
        return depth_to_space(_scaled(conv(12, variance=0.0, name="output")(gated(x, "output_gate")), unit / 2), 2)


def fine_detail(padded: AnyArray) -> AnyArray:
    """For a picture with a border of one pixel: each pixel less the mean of its 3×3 square, in 2×2 cells."""
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return space_to_depth(padded[:, 1:-1, 1:-1] - (rows[:, :, :-2] + rows[:, :, 1:-1] + rows[:, :, 2:]) / 9, 2)


def _scaled(x: jax.Array, gains: jax.Array) -> jax.Array:
    """x times gains on a coarser grid."""
    (batch, height, width, _), factor = gains.shape, x.shape[1] // gains.shape[1]
    return (x.reshape(batch, height, factor, width, factor, -1) * gains[:, :, None, :, None]).reshape(x.shape)
