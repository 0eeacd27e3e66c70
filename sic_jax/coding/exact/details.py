"""The decoder's noise, from a generator that the format defines."""

import statistics

import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.grids import spans

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# So many stay in the cache.
_WORDS_AT_ONCE = 1 << 15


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


def detail_noise(seed: int, height: int, width: int, channels: int, first: int) -> np.ndarray:
    """float32 [2, height, width, channels]: a sampler's quantiles and bytes, from the channel `first` on."""
    noise = np.zeros((2, height, width, channels), np.float32)
    for rows in spans(height, _WORDS_AT_ONCE // (width * channels)):
        words = _words(seed, np.arange(rows.start, rows.stop), np.arange(width), np.arange(first, channels))
        quantiles = (words >> np.uint64(64 - tables.PRECISION)).astype(np.int32).astype(np.float32)
        noise[0, rows, :, first:] = quantiles / (1 << tables.PRECISION)
        noise[1, rows, :, first:] = words.astype(np.uint8)
    return noise


def _words(seed: int, *counters: np.ndarray) -> np.ndarray:
    state = _splitmix(np.array([seed], np.uint64))
    for counter in counters:
        state = _splitmix(state[..., None] ^ counter.astype(np.uint64))
    return state[0]


def _splitmix(state: np.ndarray) -> np.ndarray:
    """One step of SplitMix64 (Steele, Lea and Flood, 2014)."""
    x = state + _GOLDEN
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)
