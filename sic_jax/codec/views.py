"""Which part of a picture is wanted and how small, and the pixels of that (docs/reference/format.md)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sic_jax.codec.options import is_whole
from sic_jax.contracts.scheme import Latents, Rendering, Scheme
from sic_jax.errors import SicError
from sic_jax.grids import SCALES
from sic_jax.pictures import images

# Left, top, width and height, in the whole picture's pixels.
Region = Sequence[int]


class View(NamedTuple):
    scale: int
    window: tuple[slice, slice]  # The rows and columns of the whole picture. They start at multiples of the scale.


def checked(width: int, height: int, scale: int, region: Region | None) -> View:
    """Of the scaled picture, a region takes ⌈width / scale⌉ columns from the one that holds its left edge."""
    check_scale(scale)
    left, top, across, down = (0, 0, width, height) if region is None else _four_numbers(region)
    if across < 1 or down < 1:
        raise SicError(f"the region is empty: {across}×{down} pixels")
    if left < 0 or top < 0 or left + across > width or top + down > height:
        raise SicError(f"the region of {across}×{down} at ({left}, {top}) is outside the picture of {width}×{height}")

    def cells(start: int, length: int, side: int) -> slice:
        first = start - start % scale
        return slice(first, min(first + length + -length % scale, side))

    scale = int(scale)
    return View(scale, (cells(top, down, height), cells(left, across, width)))


def check_scale(scale: int) -> None:
    if not is_whole(scale) or scale not in (1, *SCALES):
        raise SicError(f"the scale must be 1, 2, 4 or 8, got {scale!r}")


def pixels(
    scheme: Scheme, latents: Latents, wanted: Rendering, view: View, grey: bool, alpha: np.ndarray | None
) -> np.ndarray:
    """uint8 [h, w] or [h, w, C]. `alpha` is the whole picture's."""
    scale, window = view
    alpha = None if alpha is None else alpha[window]
    previewed = scale > 1 and scheme.previews
    if previewed:
        colours = scheme.preview(latents, wanted._replace(window=window), scale)
    elif scheme.crops:
        colours = scheme.render(latents, wanted._replace(window=window))
    else:
        colours = scheme.render(latents, wanted)[window]
    if grey:
        colours = images.to_grey(colours)
    if not previewed:
        colours = reduced(colours, scale, alpha)
    return np.ascontiguousarray(colours if alpha is None else np.dstack([colours, reduced(alpha, scale)]))


def reduced(x: np.ndarray, scale: int, alpha: np.ndarray | None = None) -> np.ndarray:
    """The rounded mean of each cell of uint8 [H, W] or [H, W, C]. Those at the right and the bottom may be smaller.

    With `alpha` [H, W], a pixel counts as far as it shows, unless none in its cell does.
    """
    if scale == 1:
        return x
    plane = (*x.shape[:2], *[1] * (x.ndim - 2))
    sums, counts = _cell_sums(x, scale), _cell_sums(np.broadcast_to(np.uint8(1), plane), scale)
    if alpha is not None:
        shown = _cell_sums(weights := alpha.reshape(plane).astype(np.uint16), scale)
        sums, counts = np.where(shown, _cell_sums(x * weights, scale), sums), np.where(shown, shown, counts)
    return ((sums + counts // 2) // counts).astype(np.uint8)


def _cell_sums(x: np.ndarray, scale: int) -> np.ndarray:
    for _ in range(2):
        sums = x[::scale].astype(np.uint32)
        for offset in range(1, scale):
            rows = x[offset::scale]
            sums[: len(rows)] += rows
        x = sums.swapaxes(0, 1)
    return x


def _four_numbers(region: Region) -> list[int]:
    values = list(region) if isinstance(region, tuple | list) or np.ndim(region) == 1 else []
    if len(values) != 4 or not all(map(is_whole, values)):
        raise SicError(f"the region must be four whole numbers, (left, top, width, height), got {region!r}")
    return [int(value) for value in values]
