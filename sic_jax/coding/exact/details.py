"""The decoder's detail samples (Eq. 46) and noise, from a generator that the format defines."""

import functools
import statistics

import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact.entropy_model import ExactModel
from sic_jax.coding.exact.fixed_point import FRACTION_BITS, ONE

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def random_words(seed: int, height: int, width: int, channels: np.ndarray) -> np.ndarray:
    """uint64 [height, width, len(channels)]: a word for each seed, row, column and channel."""
    return _words(seed, np.arange(height), np.arange(width), channels)


def uniform_noise(seed: int, rows: np.ndarray, columns: np.ndarray, channels: int) -> np.ndarray:
    """float32 [rows, columns, channels] in ±1: bit-plane SIC's details. Each byte of a word gives one."""
    words = _words(seed, rows, columns, np.arange(-(-channels // 8))).astype("<u8")
    return (words.view(np.uint8)[..., :channels] - np.float32(127.5)) / np.float32(128)


def normal_noise(seed: int, count: int) -> np.ndarray:
    """float32 [count]: the noise of a generative decoder."""
    words = random_words(seed, 1, 1, np.arange(count))[0, 0].tolist()
    return np.array([statistics.NormalDist().inv_cdf(((word >> 12) + 0.5) / 2**52) for word in words], np.float32)


def sample_details(model: ExactModel, sampler: str, hyper: np.ndarray, first: int, seed: int) -> np.ndarray:
    """Integer details [h, w, C − first] for the channels from `first` on, given h_s's output."""
    scale, mean = hyper[:, :, 0, first:], hyper[:, :, 1, first:].astype(np.int64)
    if sampler == "mean":
        return (mean + ONE // 2) >> FRACTION_BITS
    words = random_words(seed, hyper.shape[0], hyper.shape[1], np.arange(first, hyper.shape[-1]))
    if sampler == "uniform":
        noise = (words >> np.uint64(62 - FRACTION_BITS)).astype(np.int64) - 2 * ONE
        return (mean + noise + ONE // 2) >> FRACTION_BITS
    # A rounded Gaussian is what the coding tables describe, so draw from those.
    coding = model.coding(scale, mean)
    quantile = (words >> np.uint64(64 - tables.PRECISION)).astype(np.int64)
    found = _gaussian_ends().searchsorted(coding.row << tables.PRECISION | quantile, "right")
    symbol = found % tables.ALPHABET
    distance = np.where(symbol == tables.ESCAPE, 0, symbol - tables.RADIUS)
    return (distance + coding.centre) << coding.low_bits | words.astype(np.int64) & (1 << coding.low_bits) - 1


def _words(seed: int, *counters: np.ndarray) -> np.ndarray:
    state = _splitmix(np.array([seed], np.uint64))
    for counter in counters:
        state = _splitmix(state[..., None] ^ counter.astype(np.uint64))
    return state[0]


@functools.cache
def _gaussian_ends() -> np.ndarray:
    """The running total over all tables. Each totals 2²⁴, so one search finds a symbol in any of them."""
    return np.cumsum(tables.gaussian_frequencies(), dtype=np.int64)


def _splitmix(state: np.ndarray) -> np.ndarray:
    """One step of SplitMix64 (Steele, Lea and Flood, 2014)."""
    x = state + _GOLDEN
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)
