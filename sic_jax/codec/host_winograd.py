"""Winograd's method in NumPy, one axis after the other. Its tiles are strided views, so it copies nothing."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sic_jax.codec import parallel
from sic_jax.layers.winograd import TILE, matrices


class _Axis(NamedTuple):
    """A tile's outputs are `outputs @ ((inputs @ x) * (kernel @ taps))`. The next tile starts `step` inputs on."""

    inputs: np.ndarray
    kernel: np.ndarray
    outputs: np.ndarray
    step: int

    def tiles(self, length: int) -> int:
        return (length - self.inputs.shape[1]) // self.step + 1


@functools.cache
def _axis(tile: int, size: int, stride: int, transposed: bool) -> _Axis:
    """A convolution that changes the resolution is one of stride 1 for each phase, on its own taps."""
    inputs, taps = np.eye(tile + 2 if transposed else stride * (tile - 1) + size), np.eye(size)
    outputs = np.eye(2 * tile if transposed else tile)
    if transposed:
        phases = [(inputs[phase:], taps[phase::2][::-1], outputs[:, phase::2]) for phase in range(2)]
    else:
        phases = [(inputs[phase::stride], taps[phase::stride], outputs) for phase in range(stride)]
    parts = []
    for reads, weighs, writes in phases:
        first, second, third = matrices(tile, len(weighs))
        parts.append((first @ reads, second @ weighs, third.T @ writes.T))
    first, second, third = (np.vstack(each).astype(np.float32) for each in zip(*parts, strict=True))
    return _Axis(first, second, third.T.copy(), stride * tile)


def _down_the_rows(axis: _Axis, part: np.ndarray) -> np.ndarray:
    """[H, W, C] to [tiles, points, W, C]."""
    part = part if part[0].flags.c_contiguous else part.copy()
    row, (points, span), count = part.strides[0], axis.inputs.shape, axis.tiles(len(part))
    tiles = as_strided(part, (count, span, part[0].size), (axis.step * row, row, part.itemsize))
    return parallel.product("first", axis.inputs, tiles).reshape(count, points, *part.shape[1:])


def _along_the_rows(down: np.ndarray, shape: tuple[int, int, int], steps: tuple[int, int]) -> np.ndarray:
    """A view [tiles, points, *shape]. The first two axes of `shape` advance by `steps` columns."""
    strides = *down.strides[:2], *(step * down.strides[2] for step in steps), down.itemsize
    return as_strided(down, (*down.shape[:2], *shape), strides)


class BothAxes:
    """For wide layers. `transposed` is for the transposed kernel of 5 taps, and doubles the resolution."""

    # With smaller blocks, the time would go on reading the weights.
    area, multiple = 1536, (TILE, TILE)

    def __init__(self, kernel: np.ndarray, stride: int = 1, transposed: bool = False) -> None:
        self._axis = _axis(TILE, len(kernel), stride, transposed)
        spectrum = np.kron(self._axis.kernel, self._axis.kernel) @ kernel.reshape(len(kernel) ** 2, -1)
        self._weights = spectrum.reshape(len(self._axis.kernel), -1, *kernel.shape[2:])

    def sums(self, part: np.ndarray) -> np.ndarray:
        axis, (points, _, channels, outputs) = self._axis, self._weights.shape
        rows, columns = map(axis.tiles, part.shape[:2])
        tiles = _along_the_rows(_down_the_rows(axis, part), (columns, axis.inputs.shape[1], channels), (axis.step, 1))
        spectrum = parallel.scratch("second", (points, points, rows, columns, channels), tiles.dtype)
        np.matmul(axis.inputs, tiles, out=spectrum.transpose(2, 0, 3, 1, 4))
        products = parallel.product("first", spectrum.reshape(points, points, -1, channels), self._weights)
        products = products.reshape(points, points, rows, columns, outputs).transpose(2, 0, 3, 1, 4)
        across = parallel.product("second", axis.outputs, products).reshape(rows, points, -1)
        return parallel.product("first", axis.outputs, across).reshape(rows * len(axis.outputs), -1, outputs)


class RowsOnly:
    """For narrow 3×3 layers, where a second transform would cost more than it saves.

    Along a row, the windows of every third output lie end to end, so they are a matrix as they stand.
    """

    area, multiple = 6144, (6, 3)

    def __init__(self, kernel: np.ndarray) -> None:
        self._axis = _axis(self.multiple[0], 3, 1, False)
        self._weights = (self._axis.kernel @ kernel.reshape(3, -1)).reshape(-1, 1, 3 * kernel.shape[2], kernel.shape[3])

    def sums(self, part: np.ndarray) -> np.ndarray:
        (points, _, inputs, outputs), thirds = self._weights.shape, part.shape[1] // 3
        windows = _along_the_rows(_down_the_rows(self._axis, part), (3, thirds, inputs), (1, 3))
        products = parallel.scratch("second", (len(windows), points, thirds, 3, outputs), windows.dtype)
        np.matmul(windows, self._weights, out=products.swapaxes(2, 3))
        sums = parallel.product("first", self._axis.outputs, products.reshape(len(windows), points, -1))
        return sums.reshape(-1, 3 * thirds, outputs)
