"""The orders in which a level's positions can be coded. The float masks and the coder both follow from `stage`."""

import itertools

import numpy as np

from sic_jax.grids import AnyArray

# A model file stores an order as its index here.
ORDERS = ("raster", "checkerboard", "channels")
# The most positions in one batch of a stage that spans the picture.
_BATCH = 512


def stage(order: str, rows: AnyArray, columns: AnyArray) -> AnyArray:
    """When a position is coded. Within its own level, it sees only positions of earlier stages."""
    return {"raster": columns + 3 * rows, "checkerboard": (columns + rows) % 2, "channels": 0 * (columns + rows)}[order]


def own_taps(order: str, window: int) -> np.ndarray:
    """bool [window, window]: the neighbours in its own level that any position sees."""
    rows, columns = np.indices((window, window)) - window // 2
    return np.logical_or(*(stage(order, rows, columns + shift) < stage(order, 0, shift) for shift in (0, 1)))


class Walk:
    """The positions of a grid in coding order, and `steps`, the batches that they are coded in."""

    def __init__(self, order: str, height: int, width: int) -> None:
        rows, columns = np.divmod(np.arange(height * width), width)
        stages = stage(order, rows, columns)
        places = np.argsort(stages, kind="stable")
        self.rows, self.columns = rows[places], columns[places]
        edges = [*np.unique(stages[places], return_index=True)[1].tolist(), height * width]
        longest = height if order == "raster" else _BATCH
        self.steps = [
            slice(first, min(first + longest, stop))
            for start, stop in itertools.pairwise(edges)
            for first in range(start, stop, longest)
        ]

    def gather(self, grid: np.ndarray) -> np.ndarray:
        """[H, W, ...] to [H·W, F] in coding order."""
        return grid[self.rows, self.columns].reshape(len(self.rows), -1)
