"""What a file's integers [h, w, 192] stand for."""

import functools

import numpy as np

from sic_jax.coding.exact.fixed_point import bit_lengths
from sic_jax.coding.runtime.tiling import tiled
from sic_jax.contracts.scheme import Run
from sic_jax.grids import spans
from sic_jax.models.photo import bands
from sic_jax.models.photo.architecture import AdaptiveArchitecture


def lengths_of(integers: np.ndarray) -> np.ndarray:
    """int8: the number of bits in each."""
    lengths = np.empty(integers.shape, np.int8)
    for rows in spans(len(integers), 16):
        lengths[rows] = bit_lengths(integers[rows])
    return lengths


def centroids(integers: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is known at these shifts: float32 values and int8 lengths. Most are zero, so only the others are touched."""
    values, lengths = np.zeros(integers.shape, np.float32), np.zeros(integers.shape, np.int8)
    where = np.flatnonzero(integers != 0)
    chosen, shift = integers.ravel().take(where), shifts.ravel().take(where)
    whole = np.abs(chosen) >> shift
    values.ravel()[where] = np.copysign(np.ldexp(whole + bands.CENTROID, shift), chosen) * (whole > 0)
    lengths.ravel()[where] = bit_lengths(whole << shift)
    return values, lengths


def split_means(arch: AdaptiveArchitecture, run: Run, coefficients: np.ndarray, inverse: bool = False) -> None:
    """The wavelet of floats, or its inverse, in place."""

    def predict(low: np.ndarray) -> np.ndarray:
        high_bands = functools.partial(run, "high_bands")
        return tiled(high_bands, arch.wavelet_footprint, low.shape[:2], low.astype(np.float32))

    bands.transform_means(coefficients, predict, inverse)
