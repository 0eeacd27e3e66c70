"""The activity map: how much fine detail each cell of 4×4 blocks has.

Until the later levels, a rough surface and a smooth one have the same coefficients, all zero. The map tells them apart,
for the texture decoder and the entropy model. NumPy and JAX arrays both serve.
"""

import numpy as np

from sic_jax.grids import AnyArray, space_to_depth
from sic_jax.models.photo.bands import ACROSS, COLOUR, DOWN

CELL = 4
CLASSES = 16
_FINE = np.flatnonzero((COLOUR == 0) & (np.maximum(DOWN, ACROSS) >= 3))


def cells(blocks: int) -> int:
    return -(-blocks // CELL)


def measure(lengths: AnyArray) -> AnyArray:
    """Whole numbers [..., H, W, 1], from the number of bits in each coefficient [..., h, w, 192].

    A clean edge has a few large coefficients and grain has many small ones, so the mean length tells them apart better
    than the energy does. The root spends more classes on faint grain.
    """
    rows, columns = (np.minimum(np.arange(CELL * cells(side)), side - 1) for side in lengths.shape[-3:-1])
    means = _taken(lengths[..., _FINE].mean(axis=-1, keepdims=True), rows, columns)
    means = space_to_depth(means, CELL).mean(axis=-1, keepdims=True)
    return (means + means**0.5).round().clip(0, CLASSES - 1)


def repeated(grain: AnyArray, height: int, width: int) -> AnyArray:
    """[..., h, w, 1]: each block's cell, as the exact networks read it."""
    return _taken(grain, np.arange(height) // CELL, np.arange(width) // CELL)


def interpolated(grain: AnyArray, height: int, width: int) -> AnyArray:
    """float32 [..., h, w, 1], as the decoders read it, so that no cell's border shows."""
    for side in (height, width):
        places = ((np.arange(side) + 0.5) / CELL - 0.5).clip(0, cells(side) - 1)
        before, after = (grain[..., rounded(places).astype(int), :, :] for rounded in (np.floor, np.ceil))
        share = (places % 1).astype(np.float32)[:, None, None]
        grain = (before * (1 - share) + after * share).swapaxes(-3, -2)
    return grain


def _taken(x: AnyArray, rows: np.ndarray, columns: np.ndarray) -> AnyArray:
    return x[..., rows, :, :][..., columns, :]
