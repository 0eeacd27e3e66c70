"""Tables for a logistic distribution, whose tails suit transform coefficients better than a Gaussian's."""

import functools
import hashlib

import numpy as np

from sic_jax.coding.bitstream import tables

# The logistic's own scale parameter for a `scale` of 1. Its standard deviation is then 0.91.
SCALE_RATIO = 0.5
_SCALES = 50
_SHA256 = "4fae33a3decbe4e484689180d355c55afa9620f71c5470581b5545f352c90ff8"


@functools.cache
def frequencies() -> np.ndarray:
    """int32 [50 · 32, 64], in the order of `tables.gaussian_frequencies`."""
    means = 1 << tables.MEAN_BITS
    edges = np.arange(-tables.RADIUS, tables.RADIUS + 2) - np.arange(means)[:, None] / means
    scales = SCALE_RATIO * tables.ladder(np.arange(_SCALES))[:, None, None]
    table = tables.frequencies((0.5 + 0.5 * np.tanh(edges / scales / 2)).reshape(-1, tables.ALPHABET))
    if hashlib.sha256(table.astype("<i4").tobytes()).hexdigest() != _SHA256:
        raise RuntimeError("this platform's tanh is too imprecise to build the format's tables")
    return table
