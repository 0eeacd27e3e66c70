"""The fixed parts of a lapped block transform of [B, H, W, C]."""

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bases import LIFTS, LOW_GAIN
from sic_jax.layers.batching import over_rows


def across_borders(x: jax.Array, matrix: jax.Array | np.ndarray) -> jax.Array:
    """Multiplies the n pixels around each inner border between blocks by a matrix [n, n], down and then across."""
    (batch, height, width, colours), size, half = x.shape, len(matrix), len(matrix) // 2
    top, inner, bottom = jax.lax.split(x, (half, height - size, half), axis=1)
    inner = matrix @ inner.reshape(batch, -1, size, width * colours)
    x = jnp.concatenate([top, inner.reshape(batch, -1, width, colours), bottom], axis=1)
    across = jnp.kron(matrix.T, np.eye(colours, dtype=np.float32))
    left, inner, right = jax.lax.split(x, (half, width - size, half), axis=2)
    inner = over_rows(lambda rows: rows @ across, inner.reshape(batch, height, -1, size * colours))
    return jnp.concatenate([left, inner.reshape(batch, height, -1, colours), right], axis=2)


def wavelet(x: jax.Array, inverse: bool = False) -> jax.Array:
    """One level of the 9/7 wavelet, in place: even rows and columns hold the low band. H and W are even."""
    for _ in range(2):
        x = _down_the_rows(x, inverse).swapaxes(1, 2)
    return x


def _down_the_rows(x: jax.Array, inverse: bool) -> jax.Array:
    gain = LOW_GAIN
    low, high = (x[:, 0::2] / gain, x[:, 1::2] * gain) if inverse else (x[:, 0::2], x[:, 1::2])
    steps = [(index % 2, weight) for index, weight in enumerate(LIFTS)]
    for updates_low, weight in [(which, -weight) for which, weight in steps[::-1]] if inverse else steps:
        if updates_low:
            low = low + weight * (high + jnp.concatenate([high[:, :1], high[:, :-1]], axis=1))
        else:
            high = high + weight * (low + jnp.concatenate([low[:, 1:], low[:, -1:]], axis=1))
    return jnp.stack([low, high] if inverse else [low * gain, high / gain], axis=2).reshape(x.shape)


def across_all_borders(x: jax.Array, matrix: np.ndarray) -> jax.Array:
    """Like `across_borders` for a `prefilter` or its inverse, and also for a single block.

    The picture's own borders are mirrored, which such a filter leaves as they are.
    """
    size, half = len(matrix), len(matrix) // 2
    for axis in (1, 2):
        first, last = jax.lax.slice_in_dim(x, 0, half, axis=axis), jax.lax.slice_in_dim(x, -half, None, axis=axis)
        x = jnp.concatenate([jnp.flip(first, axis), x, jnp.flip(last, axis)], axis)
    batch, height, width, colours = x.shape
    x = jnp.asarray(matrix, jnp.float32) @ x.reshape(batch, -1, size, width * colours)
    across = np.kron(matrix.T, np.eye(colours)).astype(np.float32)
    x = over_rows(lambda rows: rows @ across, x.reshape(batch, height, -1, size * colours))
    return x.reshape(batch, height, width, colours)[:, half:-half, half:-half]
