"""Applies a transform to overlapping tiles, which bounds its memory. The result is that of the whole picture."""

import itertools
import math
from collections.abc import Callable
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
    margin = -(-footprint.reach // footprint.alignment) * footprint.alignment
    side = min(max(math.isqrt(int(TILE_VALUES / footprint.values_per_pixel)) // STRIDE, 2 * margin), LARGEST_TILE)
    # A side that is no longer than a tile with its overlap gains nothing from being cut.
    cuts = (spans(length, side if length > side + 2 * margin else length, footprint.alignment) for length in size)
    tiles = list(itertools.product(*cuts))
    if len(tiles) == 1:
        return transform(*maps)
    out = None
    for rows, columns in progress.track(tiles, "Transforming tiles"):
        top, left = max(rows.start - margin, 0), max(columns.start - margin, 0)
        around = slice(top, min(rows.stop + margin, size[0])), slice(left, min(columns.stop + margin, size[1]))
        found = transform(*(_part(each, len(each) // size[0], *around) for each in maps))
        scale = len(found) // (around[0].stop - top)
        if out is None:
            out = np.empty((scale * size[0], scale * size[1], found.shape[2]), found.dtype)
        inner = slice(rows.start - top, rows.stop - top), slice(columns.start - left, columns.stop - left)
        _part(out, scale, rows, columns)[:] = _part(found, scale, *inner)
    assert out is not None
    return out


def _part(x: np.ndarray, scale: int, rows: slice, columns: slice) -> np.ndarray:
    return x[scale * rows.start : scale * rows.stop, scale * columns.start : scale * columns.stop]


def padded(rgb: np.ndarray) -> np.ndarray:
    """The picture with its edges repeated up to a multiple of 16."""
    return np.pad(rgb, [(0, -size % STRIDE) for size in rgb.shape[:2]] + [(0, 0)], "edge")
