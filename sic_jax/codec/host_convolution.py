"""The convolutions of `layers/convolution.py` in NumPy, for [H, W, C]."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sic_jax.codec import parallel
from sic_jax.layers.resampling import block_kernel, subpixel_kernel
from sic_jax.layers.winograd import FEWEST_CHANNELS, INPUT, KERNEL, OUTPUT, SPAN, TILE

_WINOGRAD_AREA = 1536
_BLOCK_VALUES = 1 << 19

# More work on a block's outputs while they are in the cache, given its rows and columns.
Finish = Callable[[np.ndarray, slice, slice], np.ndarray]


def window(x: np.ndarray, rows: range, columns: range, padding: str = "constant") -> np.ndarray:
    """A part of x [H, W, C] that may reach past its edges."""
    within = min(rows.start, columns.start) >= 0 and rows.stop <= len(x) and columns.stop <= x.shape[1]
    if within:
        return x[rows.start : rows.stop, columns.start : columns.stop]
    if padding == "edge":
        return x[np.clip(rows, 0, len(x) - 1)[:, None], np.clip(columns, 0, x.shape[1] - 1)]
    top, left = max(-rows.start, 0), max(-columns.start, 0)
    inside = x[rows.start + top : rows.stop, columns.start + left : columns.stop]
    part = np.zeros((len(rows), len(columns), x.shape[2]), x.dtype)
    part[top : top + len(inside), left : left + inside.shape[1]] = inside
    return part


class Convolution:
    """A centred convolution of odd size, then a pixel shuffle by `factor`, then a rectifier of that `slope`.

    With `exact`, it only multiplies and adds the given values, so integers stay exact.
    `sums` gives the raw sums of one block that includes its margin, in memory that the thread's next block reuses.
    """

    def __init__(
        self,
        kernel: np.ndarray,
        bias: np.ndarray,
        stride: int = 1,
        factor: int = 1,
        padding: str = "constant",
        slope: float = 1,
        exact: bool = False,
    ) -> None:
        if factor > 1 and len(kernel) == 5:
            kernel, bias = subpixel_kernel(kernel), np.tile(bias, 4)
        self._size, _, inputs, outputs = kernel.shape
        self._bias, self._stride, self._factor, self._padding, self._slope = bias, stride, factor, padding, slope
        self._multiple = 1
        wide = min(inputs, outputs) >= FEWEST_CHANNELS
        if wide and (self._size, stride) in ((3, 1), (5, 2)) and not exact:
            kernel = block_kernel(kernel) if stride > 1 else kernel
            self._weights = (KERNEL @ kernel.reshape(9, -1)).reshape(SPAN**2, -1, outputs)
            self.sums, self._area, self._multiple = self._winograd, _WINOGRAD_AREA, TILE
        elif stride == 1 and outputs < inputs:
            self._weights = kernel.transpose(2, 0, 1, 3).reshape(inputs, -1)
            self.sums, self._area = self._shifted_products, max(_BLOCK_VALUES // max(self._weights.shape), 1024)
        else:
            self._weights = kernel.reshape(-1, outputs)
            self.sums, self._area = self._patches, max(_BLOCK_VALUES // max(self._weights.shape), 256)

    def __call__(self, x: np.ndarray, then: Finish | None = None) -> np.ndarray:
        stride, factor = self._stride, self._factor
        height, width = (-(-side // stride) for side in x.shape[:2])
        out = np.empty((height, factor, width, len(self._bias) // factor), self._weights.dtype)

        def reach(span: slice) -> range:
            length = span.stop - span.start + (span.start - span.stop) % self._multiple
            start = stride * span.start - self._size // 2
            return range(start, start + stride * length + self._size - 1)

        def work(rows: slice, columns: slice) -> None:
            target = out[rows, :, columns]
            sums = self.sums(window(x, reach(rows), reach(columns), self._padding))
            sums += self._bias
            if self._slope != 1:
                np.maximum(sums, self._slope and sums * np.float32(self._slope), out=sums)
            sums = sums[: len(target), : target.shape[2]]
            if then is not None:
                sums = then(sums, rows, columns)
            target[:] = sums.reshape(len(target), -1, factor, out.shape[3]).swapaxes(1, 2)

        parallel.over_blocks(work, height, width, self._area, self._multiple)
        return out.reshape(factor * height, factor * width, -1)

    def _patches(self, part: np.ndarray) -> np.ndarray:
        windows = sliding_window_view(part, (self._size,) * 2, (0, 1))[:: self._stride, :: self._stride]
        patches = _copy("inputs", windows.transpose(0, 1, 3, 4, 2))
        sums = _product("sums", patches.reshape(-1, len(self._weights)), self._weights)
        return sums.reshape(*patches.shape[:2], -1)

    def _shifted_products(self, part: np.ndarray) -> np.ndarray:
        """Multiplies first and shifts afterwards, which moves less when there are few outputs."""
        size, (height, width) = self._size, (side - self._size + 1 for side in part.shape[:2])
        # With the positions last, each addition runs along a whole row.
        products = _product("products", self._weights.T, _copy("inputs", part).reshape(-1, part.shape[2]).T)
        products = products.reshape(size, size, -1, *part.shape[:2])
        sums = _copy("sums", products[0, 0, :, :height, :width])
        for row, column in list(np.ndindex(size, size))[1:]:
            sums += products[row, column, :, row : row + height, column : column + width]
        return _copy("inputs", sums.transpose(1, 2, 0))

    def _winograd(self, part: np.ndarray) -> np.ndarray:
        stride, step = self._stride, self._stride * TILE
        windows = sliding_window_view(part, (stride * SPAN,) * 2, (0, 1))[::step, ::step]
        rows, columns = windows.shape[:2]
        tiles = windows.reshape(rows, columns, -1, SPAN, stride, SPAN, stride).transpose(3, 5, 0, 1, 4, 6, 2)
        spectrum = _product("products", INPUT, _copy("inputs", tiles).reshape(SPAN**2, -1))
        products = _product("inputs", spectrum.reshape(SPAN**2, rows * columns, -1), self._weights)
        sums = _product("products", OUTPUT, products.reshape(SPAN**2, -1)).reshape(TILE, TILE, rows, columns, -1)
        return _copy("inputs", sums.transpose(2, 0, 3, 1, 4)).reshape(TILE * rows, TILE * columns, -1)


def _copy(name: str, x: np.ndarray) -> np.ndarray:
    out = parallel.scratch(name, x.shape, x.dtype)
    out[:] = x
    return out


def _product(name: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.matmul(a, b, out=parallel.scratch(name, (*a.shape[:-1], b.shape[-1]), b.dtype))
