"""Scoring's convolutions on a CPU: Winograd's F(6×6, 3×3) and F(4×4, 5×5), with a fifth of the products or fewer.

Training's `layers.winograd` has smaller tiles and a gradient, and holds a whole map's tiles in memory at once.
"""

import jax
import jax.numpy as jnp
import numpy as np

_SPAN = 8
# The polynomials are evaluated at these points and at infinity.
_POINTS = np.array([0, 0.5, -0.5, 1, -1, 2, -2])


def _powers(count: int) -> np.ndarray:
    return np.vstack([np.vander(_POINTS, count, True), np.eye(count)[-1]]).astype(np.float32)


_INPUT = np.linalg.inv(_powers(_SPAN).astype(np.float64)).T.astype(np.float32)


def spectrum(kernel: np.ndarray) -> np.ndarray:
    """[64, C, O], of a kernel [k, k, C, O]."""
    taps = _powers(len(kernel))
    return (np.kron(taps, taps) @ kernel.reshape(len(kernel) ** 2, -1)).reshape(-1, *kernel.shape[2:])


def conv_relu(x: jax.Array, spectrum: jax.Array, bias: jax.Array, reach: int = 1) -> jax.Array:
    """For one map [H, W, C], padded with zeros. The kernel's side is 2 `reach` + 1."""
    (height, width, channels), tile = x.shape, _SPAN - 2 * reach
    down, across = -(-height // tile), -(-width // tile)
    # A strip of tiles stays in the cache. With more channels it is larger, since each strip reads the whole kernel.
    strips = -(-down // max(channels**2 // (100 * across), 1))
    rows = -(-down // strips)
    step = min(rows * tile, height)
    row, column, top, left = np.ix_(range(_SPAN), range(_SPAN), range(rows), range(across))
    ys, xs = (each.ravel() - reach for each in np.broadcast_arrays(tile * top + row, tile * left + column))

    # Neither the input nor the output is padded, since a copy of a large picture's map takes gigabytes.
    def add_strip(index: jax.Array, out: jax.Array) -> jax.Array:
        start = jnp.minimum(index * step, height - step)
        inside = (start + ys >= 0) & (start + ys < height) & (xs >= 0) & (xs < width)
        tiles = x.reshape(-1, channels).at[inside * ((start + ys) * width + xs)].get(mode="promise_in_bounds")
        tiles = jnp.where(inside[:, None], tiles, 0)
        sums = _both_axes(_powers(tile).T, _both_axes(_INPUT, tiles).reshape(_SPAN**2, -1, channels) @ spectrum)
        strip = sums.reshape(tile, tile, rows, across, -1).transpose(2, 0, 3, 1, 4)
        strip = strip.reshape(rows * tile, across * tile, -1)[:step, :width]
        return jax.lax.dynamic_update_slice_in_dim(out, jax.nn.relu(strip + bias), start, 0)

    return jax.lax.fori_loop(0, strips, add_strip, jnp.zeros((height, width, len(bias))))


def _both_axes(matrix: np.ndarray, tiles: jax.Array) -> jax.Array:
    """Transforms the rows and columns of [8, 8, ...]."""
    half = (matrix @ tiles.reshape(_SPAN, -1)).reshape(len(matrix), _SPAN, -1)
    return jnp.broadcast_to(matrix, (len(matrix), *matrix.shape)) @ half
