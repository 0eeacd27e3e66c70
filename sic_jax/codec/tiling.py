"""Applies a transform to overlapping tiles, which bounds its memory. The result is that of the whole picture."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from sic_jax.codec.parallel import spans
from sic_jax.models.architecture import STRIDE, Footprint

# A tile's widest feature map holds about this many floats.
TILE_VALUES = 1 << 26
LARGEST_TILE = 128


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
    for rows, columns in tiles:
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
