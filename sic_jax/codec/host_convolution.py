"""The convolutions of `layers/convolution.py` in NumPy, for [H, W, C]."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sic_jax.codec import host_winograd, parallel
from sic_jax.layers.resampling import subpixel_kernel
from sic_jax.layers.winograd import FEWEST_CHANNELS

_BLOCK_VALUES = 1 << 19

# More work on a block's outputs while they are in the cache, given its rows and columns.
Finish = Callable[[np.ndarray, slice, slice], np.ndarray]


def window(x: np.ndarray, rows: range, columns: range, padding: str = "constant") -> np.ndarray:
    """A part of x [H, W, C] that overlaps it, and may reach past its edges."""
    top, left = max(-rows.start, 0), max(-columns.start, 0)
    inside = x[rows.start + top : rows.stop, columns.start + left : columns.stop]
    if inside.shape[:2] == (len(rows), len(columns)):
        return inside
    part, edge = np.empty((len(rows), len(columns), x.shape[2]), x.dtype), padding == "edge"
    bottom, right = top + len(inside), left + inside.shape[1]
    part[top:bottom, left:right] = inside
    part[top:bottom, :left] = inside[:, :1] if edge else 0
    part[top:bottom, right:] = inside[:, -1:] if edge else 0
    part[:top] = part[top] if edge else 0
    part[bottom:] = part[bottom - 1] if edge else 0
    return part


class Method(Protocol):
    """A way to convolve blocks of about `area` positions, whose height and width are multiples of `multiple`."""

    area: int
    multiple: tuple[int, int]

    def sums(self, part: np.ndarray) -> np.ndarray:
        """The raw sums of a block that includes its margin, in memory that the thread's next block reuses."""


class Patches:
    """One product with a copy of every window."""

    multiple = (1, 1)

    def __init__(self, kernel: np.ndarray, stride: int = 1) -> None:
        self._size, self._stride, self._weights = len(kernel), stride, kernel.reshape(-1, kernel.shape[-1])
        self.area = max(_BLOCK_VALUES // max(self._weights.shape), 256)

    def sums(self, part: np.ndarray) -> np.ndarray:
        size, stride, (row, column, _) = self._size, self._stride, part.strides
        grid = [(side - size) // stride + 1 for side in part.shape[:2]]
        windows = as_strided(part, (*grid, size, size, part.shape[2]), (stride * row, stride * column, *part.strides))
        patches = _copy("second", windows).reshape(-1, len(self._weights))
        return parallel.product("first", patches, self._weights).reshape(*grid, -1)


class _ShiftedProducts:
    """Multiplies first and shifts afterwards, which moves less when there are few outputs."""

    multiple = (1, 1)

    def __init__(self, kernel: np.ndarray) -> None:
        self._size, self._weights = len(kernel), kernel.transpose(2, 0, 1, 3).reshape(kernel.shape[2], -1)
        self.area = max(_BLOCK_VALUES // max(self._weights.shape), 1024)

    def sums(self, part: np.ndarray) -> np.ndarray:
        size, (height, width) = self._size, (side - self._size + 1 for side in part.shape[:2])
        # With the positions last, each addition runs along a whole row.
        products = parallel.product("second", self._weights.T, _copy("first", part).reshape(-1, part.shape[2]).T)
        products = products.reshape(size, size, -1, *part.shape[:2])
        sums = _copy("first", products[0, 0, :, :height, :width])
        for row, column in list(np.ndindex(size, size))[1:]:
            sums += products[row, column, :, row : row + height, column : column + width]
        return _copy("second", sums.transpose(1, 2, 0))


def _fastest(kernel: np.ndarray, stride: int, exact: bool) -> Method:
    size, _, inputs, outputs = kernel.shape
    if not exact and (size, stride) in ((3, 1), (5, 2)) and min(inputs, outputs) >= FEWEST_CHANNELS:
        return host_winograd.BothAxes(kernel, stride)
    if not exact and (size, stride) == (3, 1):
        return host_winograd.RowsOnly(kernel)
    return _ShiftedProducts(kernel) if stride == 1 and outputs < inputs else Patches(kernel, stride)


class Convolution:
    """A centred convolution of odd size, and then a rectifier of that `slope`.

    A `factor` of 2 doubles the resolution, as `UpConv` does. With `exact`, it only multiplies and adds the given
    values, so integers stay exact.
    """

    def __init__(
        self,
        kernel: np.ndarray,
        bias: np.ndarray | None = None,
        stride: int = 1,
        factor: int = 1,
        padding: str = "constant",
        slope: float = 1,
        exact: bool = False,
    ) -> None:
        transposed = factor > 1 and len(kernel) == 5
        self._size, self._stride, self._factor = 3 if transposed else len(kernel), stride, factor
        self._outputs, self._dtype = kernel.shape[-1] // (1 if transposed else factor**2), kernel.dtype
        self._bias, self._padding, self._slope = bias, padding, slope
        if transposed and not exact and min(kernel.shape[2:]) >= FEWEST_CHANNELS:
            self._method: Method = host_winograd.BothAxes(kernel, transposed=True)
        elif transposed:
            self._method = _fastest(subpixel_kernel(kernel), 1, exact)
            self._bias = None if bias is None else np.tile(bias, 4)
        else:
            self._method = _fastest(kernel, stride, exact)

    def __call__(self, x: np.ndarray, then: Finish | None = None) -> np.ndarray:
        method, stride, factor = self._method, self._stride, self._factor
        height, width = (-(-side // stride) for side in x.shape[:2])
        out = np.empty((height, factor, width, factor * self._outputs), self._dtype)

        def reach(span: slice, multiple: int) -> range:
            length = span.stop - span.start + (span.start - span.stop) % multiple
            start = stride * span.start - self._size // 2
            return range(start, start + stride * (length - 1) + self._size)

        def work(rows: slice, columns: slice) -> None:
            target = out[rows, :, columns]
            down, across = map(reach, (rows, columns), method.multiple)
            sums = method.sums(window(x, down, across, self._padding))
            if self._bias is not None:
                sums += self._bias
            if self._slope != 1:
                np.maximum(sums, self._slope and sums * np.float32(self._slope), out=sums)
            # The sums either are at the output's resolution, or have its pixels as channels.
            scale = factor if sums.shape[2] == self._outputs else 1
            sums = sums[: scale * len(target), : scale * target.shape[2]]
            if then is not None:
                sums = then(sums, rows, columns)
            if scale < factor:
                sums = sums.reshape(len(target), -1, factor, out.shape[3]).swapaxes(1, 2)
            target[:] = sums.reshape(target.shape)

        parallel.over_blocks(work, height, width, method.area, method.multiple)
        return out.reshape(factor * height, factor * width, -1)


def _copy(name: str, x: np.ndarray) -> np.ndarray:
    out = parallel.scratch(name, x.shape, x.dtype)
    out[:] = x
    return out
