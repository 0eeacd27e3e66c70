"""Integer probability tables, and the choice of one for a Gaussian (docs/reference/format.md)."""

import functools
import hashlib
import math
from typing import NamedTuple

import numpy as np

PRECISION = 24
# Symbols 0 to 62 stand for the distances −31 to 31 from a centre. Symbol 63 is the escape.
RADIUS = 31
ESCAPE = 2 * RADIUS + 1
ALPHABET = ESCAPE + 1

MEAN_BITS = 5
SCALES = 114
_SMALLEST_SCALE = 0.11
_STEPS_PER_OCTAVE = 8
_TABULATED_SCALES = 50
_GAUSSIAN_SHA256 = "da13c97d4ceb517edc0048dccbb96940493637c28377037273a28bca58b53335"


class Coding(NamedTuple):
    """How to code each of N integers v: (v >> low_bits) − centre under a table, then the low bits raw."""

    row: np.ndarray
    centre: np.ndarray
    low_bits: np.ndarray


def ladder(index: np.ndarray) -> np.ndarray:
    """The scale that an index from 0 to SCALES − 1 stands for: 0.11 up to about 2,000."""
    return _SMALLEST_SCALE * 2.0 ** (index / _STEPS_PER_OCTAVE)


def gaussian_coding(mean: np.ndarray, scale_index: np.ndarray) -> Coding:
    """The coding for int64 means, in units of 2^−MEAN_BITS, and indices into the ladder."""
    # A scale past the tables is halved until it fits, and each halving sends one bit raw.
    low_bits = np.maximum(scale_index - (_TABULATED_SCALES - _STEPS_PER_OCTAVE), 0) // _STEPS_PER_OCTAVE
    position = (mean + (1 << MEAN_BITS - 1)) >> low_bits
    row = (scale_index - _STEPS_PER_OCTAVE * low_bits) << MEAN_BITS | position & ((1 << MEAN_BITS) - 1)
    return Coding(row, position >> MEAN_BITS, low_bits)


@functools.cache
def gaussian_frequencies() -> np.ndarray:
    """int32 [50 · 32, 64]: a table for each scale, and each offset of the mean from the centre."""
    offsets = np.arange(1 << MEAN_BITS) / (1 << MEAN_BITS) - 0.5
    edges = np.arange(-RADIUS, RADIUS + 2) - 0.5 - offsets[:, None]
    arguments = -edges / ladder(np.arange(_TABULATED_SCALES))[:, None, None] / math.sqrt(2)
    cumulative = 0.5 * np.array([math.erfc(x) for x in arguments.ravel().tolist()])
    table = frequencies(cumulative.reshape(-1, ALPHABET))
    # No entry is near a rounding tie, so every usable erfc gives these same integers. Make sure of it.
    if hashlib.sha256(table.astype("<i4").tobytes()).hexdigest() != _GAUSSIAN_SHA256:
        raise RuntimeError("this platform's erfc is too imprecise to build the format's tables")
    return table


def frequencies(cumulative: np.ndarray) -> np.ndarray:
    """Tables [N, 64] of positive integers that total 2²⁴, from a cumulative at the 64 edges of the bins."""
    spare = (1 << PRECISION) - ALPHABET
    counts = np.diff(np.rint(cumulative * spare).astype(np.int64), axis=-1)
    return (np.concatenate([counts, spare - counts.sum(-1, keepdims=True)], axis=-1) + 1).astype(np.int32)
