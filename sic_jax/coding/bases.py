"""Fixed bases for block transforms: the DCT, a filter that laps it, and a wavelet's constants."""

import functools

import numpy as np

# The side of the blocks of photo-1's and photo-2's transforms.
BLOCK = 8
# Their first channels: the mean of each colour.
MEANS = 3
# The lifting steps and the gain of the CDF 9/7 wavelet (Daubechies and Sweldens, 1998).
LIFTS = (-1.586134342, -0.052980118, 0.882911076, 0.443506852)
LOW_GAIN = 1.149604398
# Between √2, which makes the mean's basis function smoothest, and 8/5, which makes it a linear ramp.
_SMOOTHING = 1.5


def dct(size: int) -> np.ndarray:
    """The orthonormal DCT-II. Each row is a basis function."""
    frequency, place = np.ogrid[:size, :size]
    return np.cos(np.pi * frequency * (place + 0.5) / size) * np.sqrt((1 + (frequency > 0)) / size)


def colour_dct(size: int) -> np.ndarray:
    """[3n², 3n²]: a block's functions in three opponent colours, by frequency down, across and in colour."""
    return np.kron(np.kron(dct(size), dct(size)), dct(3))


def by_size() -> np.ndarray:
    """The rows of `colour_dct(8)`: the means first, and then by their usual size in photos."""
    rows, columns, colour = np.indices((BLOCK, BLOCK, 3)).reshape(3, -1)
    rank = np.array([10, 17, 21])[colour] * (rows + columns) + np.array([0, 18, 40])[colour] * (rows + columns > 0)
    return np.argsort(rank, kind="stable")


def first_basis(channels: int) -> np.ndarray:
    """[192, C]: the usually largest functions."""
    return colour_dct(BLOCK)[by_size()[:channels]].T


@functools.cache
def prefilter(size: int = BLOCK) -> np.ndarray:
    """[n, n]: with a DCT after it, the time-domain lapped transform of Tran, Liang and Tu (2003)."""
    half = size // 2
    centres, same = np.arange(half) + 0.5, np.eye(half)
    dct4 = np.cos(np.pi * np.outer(centres, centres) / half) * np.sqrt(2 / half)
    odd = (dct(half).T * [_SMOOTHING, *[1] * (half - 1)] @ dct4)[::-1, ::-1]
    butterfly = np.block([[same, same[::-1]], [same[::-1], -same]])
    return butterfly @ np.block([[same, 0 * same], [0 * same, odd]]) @ butterfly / 2
