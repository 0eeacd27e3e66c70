"""The fixed parts of a lapped block transform of [B, H, W, C]."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.families.bitplane.architecture import BLOCK
from sic_jax.layers.batching import over_rows

_HALF = BLOCK // 2
# Between √2, which makes the mean's basis function smoothest, and 8/5, which makes it a linear ramp.
_SMOOTHING = 1.5
# The lifting steps and the gain of the CDF 9/7 wavelet (Daubechies and Sweldens, 1998).
_LIFTS = (-1.586134342, -0.052980118, 0.882911076, 0.443506852)
_LOW_GAIN = 1.149604398


def dct(size: int) -> np.ndarray:
    """The orthonormal DCT-II. Each row is a basis function."""
    frequency, place = np.ogrid[:size, :size]
    return np.cos(np.pi * frequency * (place + 0.5) / size) * np.sqrt((1 + (frequency > 0)) / size)


@functools.cache
def prefilter() -> np.ndarray:
    """[8, 8]: with a DCT after it, the time-domain lapped transform of Tran, Liang and Tu (2003)."""
    centres, same = np.arange(_HALF) + 0.5, np.eye(_HALF)
    dct4 = np.cos(np.pi * np.outer(centres, centres) / _HALF) * np.sqrt(2 / _HALF)
    odd = (dct(_HALF).T * [_SMOOTHING, 1, 1, 1] @ dct4)[::-1, ::-1]
    butterfly = np.block([[same, same[::-1]], [same[::-1], -same]])
    return butterfly @ np.block([[same, 0 * same], [0 * same, odd]]) @ butterfly / 2


def across_borders(x: jax.Array, matrix: jax.Array) -> jax.Array:
    """Multiplies the 8 pixels around each inner border between blocks by `matrix`, down and then across."""
    batch, height, width, colours = x.shape
    inner = matrix @ x[:, _HALF:-_HALF].reshape(batch, -1, BLOCK, width * colours)
    x = jnp.concatenate([x[:, :_HALF], inner.reshape(batch, -1, width, colours), x[:, -_HALF:]], axis=1)
    across = jnp.kron(matrix.T, np.eye(colours, dtype=np.float32))
    inner = over_rows(lambda rows: rows @ across, x[:, :, _HALF:-_HALF].reshape(batch, height, -1, BLOCK * colours))
    return jnp.concatenate([x[:, :, :_HALF], inner.reshape(batch, height, -1, colours), x[:, :, -_HALF:]], axis=2)


def wavelet(x: jax.Array, inverse: bool = False) -> jax.Array:
    """One level of the 9/7 wavelet, in place: even rows and columns hold the low band. H and W are even."""
    for _ in range(2):
        x = _down_the_rows(x, inverse).swapaxes(1, 2)
    return x


def _down_the_rows(x: jax.Array, inverse: bool) -> jax.Array:
    gain = _LOW_GAIN
    low, high = (x[:, 0::2] / gain, x[:, 1::2] * gain) if inverse else (x[:, 0::2], x[:, 1::2])
    steps = [(index % 2, weight) for index, weight in enumerate(_LIFTS)]
    for updates_low, weight in [(which, -weight) for which, weight in steps[::-1]] if inverse else steps:
        if updates_low:
            low = low + weight * (high + jnp.concatenate([high[:, :1], high[:, :-1]], axis=1))
        else:
            high = high + weight * (low + jnp.concatenate([low[:, 1:], low[:, -1:]], axis=1))
    return jnp.stack([low, high] if inverse else [low * gain, high / gain], axis=2).reshape(x.shape)
