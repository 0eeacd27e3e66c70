"""What each of a block's 192 coefficients stands for, and the wavelet over the blocks' means.

Coefficients are [h, w, 192], one row for each block of 8×8 pixels, in units of their finest step.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sic_jax.coding.bases import BLOCK, LIFTS, LOW_GAIN, MEANS, by_size

CHANNELS = 3 * BLOCK**2
# Steps are counted in sixteenths of an octave.
OCTAVE = 16
# Every magnitude has at most this many bits.
LONGEST = 17
# Each channel's frequency down and across, and its colour: 0 is brightness.
DOWN, ACROSS, COLOUR = np.unravel_index(by_size(), (BLOCK, BLOCK, 3))
# The finest step, against one grey level. It differs between channels, so that they do not all halve in one pass.
FINEST = np.resize([-16, -11, -5], CHANNELS)
# The same, for pixels in [0, 1].
UNIT = (2 ** (FINEST / OCTAVE) / 255).astype(np.float32)

# How far the policy may move a coefficient's step from the pass's own, in octaves.
FINER, COARSER = 5, 2
# The networks read a length as a size, which counts from this far below the pass's step. Low frequencies get finer
# steps. With the longest length that they tell apart, a size in sixteenths of an octave fits a byte.
HEADROOM = np.repeat([40, 32, 24], [3, 17, CHANNELS - 20]) + FINEST
LONGEST_READ = 14

# Where in its bin a coefficient is first assumed to lie.
CENTROID = 0.42

WAVELET_LEVELS = 4
# At this many of them, a network may predict the high bands from the low one.
_PREDICTED_LEVELS = 3
# Three for each level of the wavelet, and the lowest.
BANDS = 3 * WAVELET_LEVELS + 1
# The exact networks' inputs that no pass changes: a block's band, and its grain.
GIVEN = BANDS + 1
# From a low band [..., h, w, 3] to [..., 2h, 2w, 6]: the high bands in their places, and how far each channel follows
# the brightness that is left unpredicted. Both are zero at the low band's places.
Predict = Callable[[Any], Any]


def places(height: int, width: int) -> np.ndarray:
    """int8 [h, w, 13]: one-hot, the band of the means that each block holds."""
    band = np.empty((height, width), np.intp)
    for level in range(WAVELET_LEVELS):
        part = band[:: 1 << level, :: 1 << level]
        part[0::2, 1::2], part[1::2, 0::2], part[1::2, 1::2] = 3 * level + np.arange(3)
    band[:: 1 << WAVELET_LEVELS, :: 1 << WAVELET_LEVELS] = BANDS - 1
    return np.eye(BANDS, dtype=np.int8)[band]


def transform_means(coefficients: np.ndarray, predict: Predict, inverse: bool = False) -> None:
    """The 9/7 wavelet of the first three channels, in place.

    Each level leaves its low band at the even places, and at the others what `predict` misses.
    """
    means = coefficients[..., :MEANS].astype(np.float64)
    for level in range(WAVELET_LEVELS)[:: -1 if inverse else 1]:
        part = means[:: 1 << level, :: 1 << level]
        if inverse:
            part += lifting_change(part, level, inverse, predict)
        split_rows(part, inverse)
        split_rows(part.swapaxes(0, 1), inverse)
        if not inverse:
            part += lifting_change(part, level, inverse, predict)
    coefficients[..., :MEANS] = means


def lifting_change(bands: Any, level: int, inverse: bool, predict: Predict) -> Any:
    """What to add to one level's bands [..., h, w, 3], of NumPy or JAX, to subtract their prediction or restore it."""
    if level >= _PREDICTED_LEVELS:
        return 0
    gain, (height, width) = 2 << level, bands.shape[-3:-1]
    found = predict(bands[..., ::2, ::2, :] / gain)[..., :height, :width, :]
    prediction, slopes = gain * found[..., :MEANS], found[..., MEANS:]
    if inverse:
        return prediction + slopes * bands[..., :1]
    return -prediction - slopes * (bands - prediction)[..., :1]


def split_rows(x: np.ndarray, inverse: bool) -> None:
    """One level along the first axis, in place. It may have any length, and its ends are mirrored."""
    if len(x) == 1:
        x *= 2 ** (-0.5 if inverse else 0.5)
        return
    low, high = x[0::2], x[1::2]
    if inverse:
        low /= LOW_GAIN
        high *= LOW_GAIN
    for index, weight in list(enumerate(LIFTS))[:: -1 if inverse else 1]:
        changed, other, first = (low, high, -1) if index % 2 else (high, low, 0)
        before = first + np.arange(len(changed))
        neighbours = other.take(before, 0, mode="clip") + other.take(before + 1, 0, mode="clip")
        changed += (-weight if inverse else weight) * neighbours
    if not inverse:
        low *= LOW_GAIN
        high /= LOW_GAIN
