"""Applies a transform to overlapping tiles, which bounds its memory. The result is that of the whole picture."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sic_jax import progress
from sic_jax.grids import STRIDE, spans

# A tile's widest feature map holds about this many floats.
TILE_VALUES = 1 << 25
LARGEST_TILE = 128


class Footprint(NamedTuple):
    """What tiling must know of a network's transforms. Lengths are in latents."""

    reach: int  # How far a tile's border affects the results inside it.
    alignment: int  # Tiles start at multiples of this.
    values_per_pixel: float  # In the widest feature map.


def tiled(
    transform: Callable[..., np.ndarray], footprint: Footprint, size: tuple[int, int], *maps: np.ndarray
) -> np.ndarray:
    """`size` is the latents'. Each of `maps`, and the result, has a whole number of positions for each latent."""
    return _tiled(transform, footprint, size, [slice(0, length) for length in size], maps)


def tiled_window(
    transform: Callable[..., np.ndarray],
    footprint: Footprint,
    picture: tuple[int, int],
    window: Sequence[slice],
    *maps: np.ndarray,
    scale: int = 1,
) -> np.ndarray:
    """Like `tiled`, for some rows and columns of a picture of that height and width. No tile is run for the others.

    The transform gives one position for each `scale` pixels.
    """
    size = -(-picture[0] // STRIDE), -(-picture[1] // STRIDE)
    latents, kept = [], []
    for wanted, pixels, length in zip(window, picture, size, strict=True):
        start, stop, _ = wanted.indices(pixels)
        first, end = start // STRIDE, -(-stop // STRIDE)
        latents.append(slice(first - first % footprint.alignment, min(end + -end % footprint.alignment, length)))
        origin = STRIDE * latents[-1].start
        kept.append(slice((start - origin) // scale, -(-(stop - origin) // scale)))
    return _tiled(transform, footprint, size, latents, maps)[kept[0], kept[1]]


def _tiled(
    transform: Callable[..., np.ndarray],
    footprint: Footprint,
    size: tuple[int, int],
    wanted: Sequence[slice],
    maps: Sequence[np.ndarray],
) -> np.ndarray:
    """The result for the `wanted` rows and columns of latents."""
    margin = -(-footprint.reach // footprint.alignment) * footprint.alignment
    side = min(max(math.isqrt(int(TILE_VALUES / footprint.values_per_pixel)) // STRIDE, 2 * margin), LARGEST_TILE)

    def widened(span: slice, length: int) -> slice:
        return slice(max(span.start - margin, 0), min(span.stop + margin, length))

    def cut(span: slice, length: int) -> list[slice]:
        # A side that is no longer than a tile with its overlap gains nothing from being cut.
        if _length(widened(span, length)) <= side + 2 * margin:
            return [span]
        return [_moved(each, span.start) for each in spans(_length(span), side, footprint.alignment)]

    out, tiles = None, list(itertools.product(*map(cut, wanted, size)))
    for tile in progress.track(tiles, "Transforming tiles") if len(tiles) > 1 else tiles:
        around = list(map(widened, tile, size))
        found = transform(*(_part(each, len(each) // size[0], around) for each in maps))
        scale = len(found) // _length(around[0])
        inner = _part(found, scale, _within(tile, around))
        if len(tiles) == 1:
            return inner
        if out is None:
            out = np.empty((*(scale * _length(span) for span in wanted), found.shape[2]), found.dtype)
        _part(out, scale, _within(tile, wanted))[:] = inner
    assert out is not None
    return out


def _part(x: np.ndarray, scale: int, tile: Sequence[slice]) -> np.ndarray:
    rows, columns = tile
    return x[scale * rows.start : scale * rows.stop, scale * columns.start : scale * columns.stop]


def _within(tile: Sequence[slice], outer: Sequence[slice]) -> list[slice]:
    return [_moved(span, -around.start) for span, around in zip(tile, outer, strict=True)]


def _moved(span: slice, distance: int) -> slice:
    return slice(span.start + distance, span.stop + distance)


def _length(span: slice) -> int:
    return span.stop - span.start


def padded(rgb: np.ndarray) -> np.ndarray:
    """The picture with its edges repeated up to a multiple of 16."""
    return np.pad(rgb, [(0, -size % STRIDE) for size in rgb.shape[:2]] + [(0, 0)], "edge")
