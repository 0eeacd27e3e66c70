"""What a file has said so far about each coefficient, and the questions that the next passes ask (docs/format.md)."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sic_jax.contracts.scheme import Run
from sic_jax.exact.fixed_point import COARSE, bit_lengths
from sic_jax.families.bitplane.adaptive import answers, bands
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.bands import CHANNELS, LONGEST
from sic_jax.runtime.background import Start

# The rows of blocks in a batch.
_STRIP = 16
# The columns that are predicted at once, so that the networks' maps stay in the cache.
_COLUMNS = 128
_SLOPE = int(answers.SLOPE * COARSE.one)


class Knowledge:
    """For each coefficient [h, w, 192]: how many of its last bits are unknown, and its length unless it may be zero."""

    def __init__(self, height: int, width: int) -> None:
        self.shifts = np.full((height, width, CHANNELS), LONGEST, np.int8)
        self.bordered = np.zeros((height + 2, width + 2, CHANNELS), np.int8)
        self.lengths = self.bordered[1:-1, 1:-1]
        self.places = np.pad(bands.places(height, width), ((1, 1), (1, 1), (0, 0)))

    def note_lengths(self, where: np.ndarray, lengths: np.ndarray) -> None:
        """`where` are flat places."""
        width = self.shifts.shape[1]
        self.bordered.reshape(-1)[where + CHANNELS * (2 * (where // (width * CHANNELS)) + width + 3)] = lengths

    def window(self, rows: slice, channels: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """The networks' inputs for some rows, from left to right. The lengths are copied, since they will change."""
        cuts = [slice(left, left + _COLUMNS + 2) for left in range(0, self.shifts.shape[1], _COLUMNS)]
        rows = slice(rows.start, rows.stop + 2)
        return [(self.bordered[rows, cut, :channels].copy(), self.places[rows, cut]) for cut in cuts]


class Questions(NamedTuple):
    """One batch. Each array has an entry for each coefficient that is asked about."""

    where: np.ndarray  # Its flat place.
    before: np.ndarray  # Its shift.
    after: np.ndarray
    scales: np.ndarray  # Its row among the tables of one kind.


def batches(arch: AdaptiveArchitecture, run: Run, start: Start, known: Knowledge, passes: int) -> Iterator[Questions]:
    """Yields each batch of the first passes. The caller notes the answers in `known` before it takes the next.

    A strip's prediction for the next half-pass starts on another thread once the strip below it is answered.
    """
    height, width, _ = known.shifts.shape
    strips = _strips(height)
    waiting: dict[tuple[int, int], Callable[[], list[np.ndarray]]] = {}
    targets: dict[int, np.ndarray] = {}
    first_half = np.indices((_STRIP, width)).sum(axis=0)[..., None] % 2 == 0

    def predict(number: int, half: int, window: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        scales = _joined([run(f"scales_{each[0].shape[2]}", *each, _int(number), _int(half)) for each in window])
        return [scales] if half else [scales, _targets(run, number, window)]

    def begin(turn: int, index: int) -> None:
        if turn < 2 * passes:
            window = known.window(strips[index], arch.channels[turn // 2])
            waiting[turn, index] = start(predict, *divmod(turn, 2), window)

    for index in range(len(strips)):
        begin(0, index)
    for turn, (index, rows) in itertools.product(range(2 * passes), enumerate(strips)):
        scales, *found = waiting.pop((turn, index))()
        if found:
            targets[index] = found[0]
        after, channels = targets[index], scales.shape[2]
        asked = (after < known.shifts[rows, :, :channels]) & (first_half[: len(after)] != turn % 2)
        among = np.flatnonzero(asked)
        position = among // channels
        where = among + position * (CHANNELS - channels) + rows.start * width * CHANNELS
        after = after.ravel().take(among)
        scale = scales.ravel().take(among - ((position + 1) >> 1) * channels) - _SLOPE * after.astype(np.int16)
        scale = scale.clip(-answers.MIDDLE, answers.MIDDLE) + answers.MIDDLE
        yield Questions(where, known.shifts.ravel().take(where), after, scale)
        for ready in range(max(index - 1, 0), index + (index == len(strips) - 1)):
            begin(turn + 1, ready)


def count(arch: AdaptiveArchitecture, level: int, height: int) -> int:
    """How many batches a level has."""
    return 2 * len(arch.passes_of(level)) * len(_strips(height))


def replay(arch: AdaptiveArchitecture, run: Run, integers: np.ndarray, passes: int) -> Knowledge:
    """What the first passes say about integers that are known at least that well."""
    known, lengths = Knowledge(*integers.shape[:2]), np.empty(integers.shape, np.int8)
    for rows in _strips(len(integers)):
        lengths[rows] = bit_lengths(integers[rows])
    for number, channels in enumerate(arch.channels[:passes]):
        for rows in _strips(len(integers)):
            shifts = known.shifts[rows, :, :channels]
            np.minimum(shifts, _targets(run, number, known.window(rows, channels)), out=shifts)
        np.multiply(lengths, lengths > known.shifts, out=known.lengths)
    return known


def _targets(run: Run, number: int, window: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    return np.maximum(_joined([run(f"targets_{each[0].shape[2]}", *each, _int(number)) for each in window]), 0)


def _strips(height: int) -> list[slice]:
    return [slice(top, min(top + _STRIP, height)) for top in range(0, height, _STRIP)]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _int(value: int) -> np.ndarray:
    return np.array(value, np.int32)
