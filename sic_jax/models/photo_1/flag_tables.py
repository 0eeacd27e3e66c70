"""Finds the table of each flag, ahead of the range coder and on other threads."""

import collections
from collections.abc import Callable, Iterator

import numpy as np

from sic_jax.coding.exact.fixed_point import COARSE, bit_lengths
from sic_jax.coding.runtime.background import Start
from sic_jax.contracts.scheme import Run
from sic_jax.grids import enlarge, spans
from sic_jax.models.photo_1.schedule import EXTRA_INPUTS, LARGEST_ACTIVITY, USUAL_ACTIVITY, places

# There is a table for each logit up to ±12. The one in the middle is an even chance.
EVEN = 12 * COARSE.one
# The positions that are predicted at once, so that the network's maps stay in the cache.
_AREA = 1600

# For each coded integer of some rows, flat: the table of its first flag, and that of the flags for its length.
Predicted = tuple[np.ndarray, np.ndarray]


class Predictor:
    """Holds the bit length of each integer in the top level's steps, from which a level's graph finds its own.

    An integer that a level makes nonzero is too short for that level's graph to see. So the encoder can give all at
    once, and the decoder can note new ones while the level's other rows are being predicted.
    """

    def __init__(self, run: Run, start: Start, integers: np.ndarray, activity: np.ndarray) -> None:
        self._run, self._start, (height, width, channels) = run, start, integers.shape
        # With a border of one position. The last channel tells it from the inside.
        self._inputs = np.zeros((height + 2, width + 2, channels + EXTRA_INPUTS + 1), np.int8)
        inside = self._inputs[1:-1, 1:-1]
        for rows in spans(height, _AREA // width):
            inside[rows, :, :channels] = bit_lengths(integers[rows])
        inside[..., channels:-2], inside[..., -1] = places(height, width), 1
        inside[..., -2:-1] = enlarge(activity.clip(0, LARGEST_ACTIVITY)[None] - USUAL_ACTIVITY, 2)[0]
        self._channels, self._waiting = channels, collections.defaultdict[int, collections.deque](collections.deque)
        self._repeat_edges(slice(0, height))

    def note(self, rows: slice, significant: np.ndarray, values: np.ndarray) -> None:
        """Takes the integers that are no longer zero, at flat places within `rows`."""
        position, channel = np.divmod(significant, self._channels)
        row, column = np.divmod(position, self._inputs.shape[1] - 2)
        self._inputs[rows.start + 1 + row, 1 + column, channel] = bit_lengths(values)
        self._repeat_edges(rows)

    def start(self, level: int, rows: slice) -> None:
        """Begins to predict a level's next rows."""
        for part in spans(rows.stop - rows.start, max(_AREA // self._inputs.shape[1], 16)):
            top, bottom = rows.start + part.start, rows.start + part.stop
            self._waiting[level].append((top, bottom, self._start(self._predict, level, top, bottom)))

    def take(self, level: int, rows: slice) -> Iterator[Predicted]:
        """Waits for a level's next rows, and yields them in parts."""
        waiting = self._waiting[level]
        while waiting and waiting[0][0] < rows.stop:
            result: Callable[[], Predicted]
            top, bottom, result = waiting[0]
            first, larger = (each[max(rows.start - top, 0) : rows.stop - top].ravel() for each in result())
            yield first, larger
            if bottom > rows.stop:
                return
            waiting.popleft()

    def _predict(self, level: int, top: int, bottom: int) -> Predicted:
        parts = [
            self._run(f"flags_{level}", self._inputs[top : bottom + 2, columns.start : columns.stop + 2])
            for columns in spans(self._inputs.shape[1] - 2, 2 * _AREA // (bottom - top))
        ]
        first, larger = parts[0] if len(parts) == 1 else map(np.hstack, zip(*parts, strict=True))
        return first, larger

    def _repeat_edges(self, rows: slice) -> None:
        x = self._inputs[..., :-1]
        part = x[rows.start + 1 : rows.stop + 1]
        part[:, 0], part[:, -1] = part[:, 1], part[:, -2]
        x[0], x[-1] = x[1], x[-2]
