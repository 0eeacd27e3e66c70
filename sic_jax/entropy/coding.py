"""Range coding of any array under Gaussians, for use outside a `Codec`."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.entropy.gaussian import SCALE_FLOOR
from sic_jax.errors import SicError

_LARGEST = 2**30
# The range coder takes at most 24 raw bits at once.
_LARGEST_SCALE = 2**26
# There is a table for each of 64 equal steps in every octave of scales from 2⁻⁴ to 2³. The format's own ladder is
# coarser, and would cost over 1 % at small scales.
_STEPS, _LOWEST_OCTAVE, _HIGHEST_OCTAVE = 64, -3, 3
# The decoder copies a table for each value of a batch.
_BATCH = 1 << 14


def compress_gaussian(values: ArrayLike, mean: ArrayLike, scale: ArrayLike) -> bytes:
    """Codes round(values − mean) under Gaussians of standard deviation `scale`, in about their `gaussian_bits`.

    The arrays have any one shape. As in training, a scale below 0.11 counts as 0.11. The bytes hold neither the shape
    nor a checksum: the decoder must be given the very same scales. The range coder itself adds up to 8 bytes, and
    about a bit for every 10,000 values.

    Examples:
        >>> mean, scale = np.zeros(3), np.ones(3)
        >>> decompress_gaussian(compress_gaussian([0.2, -1.7, 3.0], mean, scale), mean, scale)
        array([ 0., -2.,  3.])
    """
    mean, scale = _parameters(mean, scale)
    values = floats(values, "values")
    if values.shape != mean.shape:
        raise SicError(f"the values have the shape {values.shape}, and their means and scales {mean.shape}")
    return write_gaussian(integers(values - mean), scale)


def decompress_gaussian(data: bytes, mean: ArrayLike, scale: ArrayLike) -> np.ndarray:
    """round(values − mean) + mean, from the bytes of `compress_gaussian` and the means and scales that it had."""
    mean, scale = _parameters(mean, scale)
    return read_gaussian(data, scale).astype(mean.dtype) + mean


def integers(values: np.ndarray) -> np.ndarray:
    """The nearest, as int64."""
    if not (np.abs(values) <= _LARGEST).all():
        raise SicError("only finite values within 2^30 of their means can be coded")
    return np.rint(values).astype(np.int64)


def write_gaussian(values: np.ndarray, scale: np.ndarray) -> bytes:
    """For integers whose mean is zero."""
    encoder, values, scale = Encoder(_tables()), values.ravel(), scale.ravel()
    for start in range(0, len(values), _BATCH):
        coding = _coding(scale[start : start + _BATCH])
        encoder.write(values[start : start + _BATCH] + _half_bin(coding), coding)
    return encoder.finish()


def read_gaussian(data: bytes, scale: np.ndarray) -> np.ndarray:
    """The integers that `write_gaussian` had, in the shape of `scale`."""
    values, flat = np.zeros(scale.size, np.int64), scale.ravel()
    if not data and not scale.size:
        return values.reshape(scale.shape)
    try:
        decoder = Decoder(_tables(), bytes(data))
        for start in range(0, len(values), _BATCH):
            coding = _coding(flat[start : start + _BATCH])
            values[start : start + _BATCH] = decoder.read(coding) - _half_bin(coding)
        decoder.finish()
    except SicError as error:
        raise SicError("the data is damaged, or was coded with other scales") from error
    return values.reshape(scale.shape)


def _coding(scale: np.ndarray) -> tables.Coding:
    """Reads the table's number from the float's own bits, so that no machine's logarithm can choose another."""
    mantissa, octave = np.frexp(np.clip(scale.astype(np.float64), SCALE_FLOOR, _LARGEST_SCALE))
    # A scale past the tables is halved until it fits, and each halving sends one bit raw.
    low_bits = np.maximum(octave - _HIGHEST_OCTAVE, 0).astype(np.int64)
    row = (octave - low_bits - _LOWEST_OCTAVE) * _STEPS + ((2 * mantissa - 1) * _STEPS).astype(np.int64)
    return tables.Coding(row, np.zeros_like(row), low_bits)


def _half_bin(coding: tables.Coding) -> np.ndarray:
    """Moves zero to the middle of the values that share their high bits with it."""
    return (1 << coding.low_bits) >> 1


@functools.cache
def _tables() -> Tables:
    mantissas = (1 + (np.arange(_STEPS) + 0.5) / _STEPS) / 2
    scales = np.ldexp(mantissas, np.arange(_LOWEST_OCTAVE, _HIGHEST_OCTAVE + 1)[:, None]).reshape(-1, 1)
    edges = np.arange(tables.ALPHABET) - tables.RADIUS - 0.5
    return Tables(tables.frequencies(np.vectorize(math.erfc)(-edges / scales / math.sqrt(2)) / 2))


def _parameters(mean: ArrayLike, scale: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    mean, scale = floats(mean, "means"), floats(scale, "scales")
    if mean.shape != scale.shape:
        raise SicError(f"the means have the shape {mean.shape}, and the scales {scale.shape}")
    return mean, scale


def floats(array: ArrayLike, name: str) -> np.ndarray:
    """In at least 32 bits. `name` is for the message if any is not finite."""
    array = np.asarray(array)
    array = array.astype(np.result_type(array.dtype, np.float32), copy=False)
    if not np.isfinite(array).all():
        raise SicError(f"the {name} are not all finite")
    return array
