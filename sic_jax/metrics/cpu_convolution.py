"""Scoring's 3×3 convolutions on a CPU: Winograd's F(6×6, 3×3), with a fifth of the products and fixed kernels.

Training's `layers.winograd` has smaller tiles and a gradient, and holds a whole map's tiles in memory at once.
"""

import jax
import jax.numpy as jnp
import numpy as np

_TILE, _SPAN = 6, 8
# The polynomials are evaluated at these points and at infinity.
_POINTS = np.array([0, 0.5, -0.5, 1, -1, 2, -2])
_WHOLE, _TAPS, _SUMS = (np.vstack([np.vander(_POINTS, n, True), np.eye(n)[-1]]) for n in (_SPAN, 3, _TILE))
_INPUT, _KERNEL, _OUTPUT = (matrix.astype(np.float32) for matrix in (np.linalg.inv(_WHOLE).T, _TAPS, _SUMS.T))


def spectrum(kernel: np.ndarray) -> np.ndarray:
    """[64, C, O], of a kernel [3, 3, C, O]."""
    return (np.kron(_KERNEL, _KERNEL) @ kernel.reshape(9, -1)).reshape(-1, *kernel.shape[2:])


def conv_relu(x: jax.Array, spectrum: jax.Array, bias: jax.Array) -> jax.Array:
    """For one map [H, W, C], padded with zeros."""
    height, width, channels = x.shape
    down, across = -(-height // _TILE), -(-width // _TILE)
    # A strip of tiles stays in the cache. With more channels it is larger, since each strip reads the whole kernel.
    strips = -(-down // max(3 * channels // across, 1))
    rows = -(-down // strips)
    padded = jnp.pad(x, ((1, strips * rows * _TILE - height + 1), (1, across * _TILE - width + 1), (0, 0)))
    row, column, top, left = np.ix_(range(_SPAN), range(_SPAN), range(rows), range(across))
    places = ((_TILE * top + row) * padded.shape[1] + _TILE * left + column).ravel()

    def strip(index: jax.Array) -> jax.Array:
        start = index * rows * _TILE * padded.shape[1]
        tiles = padded.reshape(-1, channels).at[start + places].get(mode="promise_in_bounds")
        sums = _both_axes(_OUTPUT, _both_axes(_INPUT, tiles).reshape(_SPAN**2, -1, channels) @ spectrum)
        return jax.nn.relu(sums.reshape(_TILE, _TILE, rows, across, -1).transpose(2, 0, 3, 1, 4) + bias)

    return jax.lax.map(strip, jnp.arange(strips)).reshape(-1, across * _TILE, len(bias))[:height, :width]


def _both_axes(matrix: np.ndarray, tiles: jax.Array) -> jax.Array:
    """Transforms the rows and columns of [8, 8, ...]."""
    half = (matrix @ tiles.reshape(_SPAN, -1)).reshape(len(matrix), _SPAN, -1)
    return jnp.broadcast_to(matrix, (len(matrix), *matrix.shape)) @ half
