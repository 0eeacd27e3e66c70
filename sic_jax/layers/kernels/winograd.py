"""Winograd's F(4×4, 3×3), which takes 36 products where 144 would be needed (Lavin and Gray, 2016).

Neither XLA nor ONNX Runtime has such a convolution on a CPU. Accelerators' libraries choose their own.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

TILE, SPAN = 4, 6
# With fewer inputs or outputs, the transforms cost more than they save.
FEWEST_CHANNELS = 64
# Where the polynomials are evaluated, besides at infinity. The error in float32 is several times smaller than with the
# usual 0, ±1 and ±2.
_POINTS = np.array([0, 0.625, -0.625, 1.5, -1.5])


def axis_matrices() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The transforms of the input, the kernel and the output along one axis."""

    def powers(count: int) -> np.ndarray:
        return np.vstack([_POINTS[:, None] ** np.arange(count), np.eye(count)[-1]])

    return np.linalg.inv(powers(SPAN)).T, powers(3), powers(TILE).T


# [36, 36], [36, 9] and [16, 36], for tiles in row order.
INPUT: Any
KERNEL: Any
OUTPUT: Any
INPUT, KERNEL, OUTPUT = (np.kron(matrix, matrix).astype(np.float32) for matrix in axis_matrices())


@jax.custom_vjp
def convolve(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """A centred 3×3 convolution of [B, H, W, C] padded with zeros. H and W are multiples of 4."""
    return _forward(x, kernel)[0]


def _forward(x: jax.Array, kernel: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    spectrum = _spectrum(x)
    weights = (KERNEL @ kernel.reshape(9, -1)).reshape(SPAN**2, *kernel.shape[2:])
    sums = OUTPUT @ (spectrum @ weights).reshape(SPAN**2, -1)
    blocks = sums.reshape(TILE, TILE, len(x), x.shape[1] // TILE, x.shape[2] // TILE, -1)
    return blocks.transpose(2, 3, 0, 4, 1, 5).reshape(*x.shape[:3], -1), (x, kernel)


def _backward(saved: tuple[jax.Array, jax.Array], slope: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Differentiating the overlapping tiles would scatter. The input's gradient is itself a convolution."""
    (x, kernel), (batch, height, width, outputs) = saved, slope.shape
    blocks = slope.reshape(batch, height // TILE, TILE, width // TILE, TILE, outputs).transpose(2, 4, 0, 1, 3, 5)
    products = (OUTPUT.T @ blocks.reshape(TILE**2, -1)).reshape(SPAN**2, -1, outputs)
    weights = jnp.einsum("tnc,tno->tco", _spectrum(x), products)
    kernel_slope = (KERNEL.T @ weights.reshape(SPAN**2, -1)).reshape(kernel.shape)
    return convolve(slope, kernel[::-1, ::-1].swapaxes(2, 3)), kernel_slope


convolve.defvjp(_forward, _backward)


def _spectrum(x: jax.Array) -> jax.Array:
    """[36, tiles, C]."""
    padded = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
    batch, height, width, channels = padded.shape
    counts = SPAN, SPAN, batch, x.shape[1] // TILE, x.shape[2] // TILE
    row, column, picture, top, left = jnp.meshgrid(*map(jnp.arange, counts), indexing="ij", sparse=True)
    places = ((picture * height + TILE * top + row) * width + (TILE * left + column)).ravel()
    tiles = padded.reshape(-1, channels).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return (INPUT @ tiles.reshape(SPAN**2, -1)).reshape(SPAN**2, -1, channels)
