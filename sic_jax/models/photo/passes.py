"""The decoder's state for each coefficient, and the batches that the next passes code (docs/reference/format.md)."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sic_jax.coding.runtime.background import Start
from sic_jax.contracts.scheme import Run
from sic_jax.models.photo import answers, bands, grain
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import CHANNELS, GIVEN, LONGEST, OCTAVE

# The rows of blocks in a batch.
_STRIP = 16
# The columns that are predicted at once, so that the networks' maps stay in the cache.
_COLUMNS = 128
_SLOPE = int(answers.SLOPE * answers.ONE)


class DecoderState:
    """For each coefficient [h, w, 192]: how many of its last bits are unknown, and its length unless it may be zero."""

    def __init__(self, size: tuple[int, int], grain_map: np.ndarray, rows: slice | None = None) -> None:
        """With `rows`, for that strip of the picture alone."""
        (height, width), rows = size, rows or slice(0, size[0])
        self.shifts = np.full((rows.stop - rows.start, width, CHANNELS), LONGEST, np.int8)
        # With a border: each block's place, half its grain, and its lengths, all times 16.
        self._read = np.zeros((len(self.shifts) + 2, width + 2, GIVEN + CHANNELS), np.uint8)
        # The places repeat with every strip, so those around one can be counted from the strip above.
        first, top, bottom = max(rows.start - _STRIP, 0), max(rows.start - 1, 0), min(rows.stop + 1, height)
        cells = grain.repeated(grain_map[first // grain.CELL :], bottom - first, width)
        given = np.dstack([OCTAVE * bands.places(bottom - first, width), OCTAVE // 2 * cells])
        self._read[top + 1 - rows.start : bottom + 1 - rows.start, 1:-1, :GIVEN] = given[top - first :]

    def note_lengths(self, where: np.ndarray, lengths: np.ndarray) -> None:
        """`where` are flat places."""
        blocks, channels = np.divmod(where, CHANNELS)
        self._read.reshape(-1, GIVEN + CHANNELS)[self._bordered(blocks), GIVEN + channels] = _as_read(lengths)

    def note_strip(self, rows: slice, lengths: np.ndarray) -> None:
        self._read[1:-1, 1:-1][rows, :, GIVEN:] = _as_read(lengths)

    def may_be_zero(self, blocks: np.ndarray, channels: int) -> np.ndarray:
        """[N, channels], for the flat places of blocks."""
        return self._read.reshape(-1, GIVEN + CHANNELS)[self._bordered(blocks), GIVEN : GIVEN + channels] == 0

    def window(self, rows: slice, channels: int) -> list[np.ndarray]:
        """Copies of what the networks read for some rows, from left to right."""
        strip = self._read[rows.start : rows.stop + 2, :, : GIVEN + channels]
        return [strip[:, left : left + _COLUMNS + 2].copy() for left in range(0, self.shifts.shape[1], _COLUMNS)]

    def _bordered(self, blocks: np.ndarray) -> np.ndarray:
        width = self.shifts.shape[1]
        return blocks + 2 * (blocks // width) + width + 3


class Batch(NamedTuple):
    """The blocks of one colour of a checkerboard in a strip. The arrays after the first are [N, C]."""

    blocks: np.ndarray  # Their flat places.
    before: np.ndarray  # Each coefficient's shift.
    after: np.ndarray  # The pass codes it if this is lower.
    scales: np.ndarray  # Its row among the tables of one kind, not yet limited to them.


def batches(arch: AdaptiveArchitecture, run: Run, start: Start, state: DecoderState, passes: int) -> Iterator[Batch]:
    """Yields each batch of the first passes. The caller notes the decisions in `state` before it takes the next.

    A strip's prediction for the next half-pass starts on another thread once the strip below it is coded.
    """
    height, width, _ = state.shifts.shape
    strips = _strips(height)
    waiting: dict[tuple[int, int], Callable[[], tuple[np.ndarray, np.ndarray]]] = {}
    targets: dict[int, np.ndarray] = {}
    halves = [np.flatnonzero(np.indices((_STRIP, width)).sum(axis=0) % 2 == half) for half in range(2)]

    def predict(pass_index: int, half: int, index: int, window: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        channels, inputs = arch.channels[pass_index], _inputs(arch, pass_index, window)
        if not half:
            targets[index] = _targets(arch, run, pass_index, window, inputs)
        parts = [run(f"scales_{channels}", x, _int(pass_index), _int(half)) for x in inputs]
        scales = _joined(parts).reshape(-1, channels)
        after = targets[index].reshape(-1, channels).take(halves[half][: len(scales)], axis=0)
        usual = (_SLOPE * _usual_shifts(arch, pass_index).astype(np.int16)) + (answers.MIDDLE - answers.ZERO)
        return after, after * np.int16(-_SLOPE) + scales + usual

    def begin(turn: int, index: int) -> None:
        if turn < 2 * passes:
            window = state.window(strips[index], arch.channels[turn // 2])
            waiting[turn, index] = start(predict, *divmod(turn, 2), index, window)

    for index in range(len(strips)):
        begin(0, index)
    for turn, (index, rows) in itertools.product(range(2 * passes), enumerate(strips)):
        after, scales = waiting.pop((turn, index))()
        blocks = rows.start * width + halves[turn % 2][: len(after)]
        yield Batch(blocks, state.shifts.reshape(-1, CHANNELS)[blocks, : after.shape[1]], after, scales)
        for ready in range(max(index - 1, 0), index + (index == len(strips) - 1)):
            begin(turn + 1, ready)


def first_batches(
    arch: AdaptiveArchitecture, run: Run, size: tuple[int, int], grain_map: np.ndarray
) -> Iterator[tuple[DecoderState, Batch]]:
    """The first half-pass, whose strips do not depend on each other. Each comes with a state of its own."""
    for rows in _strips(size[0]):
        state = DecoderState(size, grain_map, rows)
        yield state, next(batches(arch, run, functools.partial, state, 1))


def count(arch: AdaptiveArchitecture, level: int, height: int) -> int:
    """How many batches a level has."""
    return 2 * len(arch.passes_of(level)) * len(_strips(height))


def replay(arch: AdaptiveArchitecture, run: Run, lengths: np.ndarray, grain_map: np.ndarray, passes: int) -> np.ndarray:
    """The shifts after the first passes, from the lengths of integers that are known at least that well."""
    state, strips = DecoderState(lengths.shape[:2], grain_map), _strips(len(lengths))
    for pass_index, channels in enumerate(arch.channels[:passes]):
        for rows in strips:
            shifts, window = state.shifts[rows, :, :channels], state.window(rows, channels)
            np.minimum(shifts, _targets(arch, run, pass_index, window, _inputs(arch, pass_index, window)), out=shifts)
        for rows in strips:
            state.note_strip(rows, lengths[rows] * (lengths[rows] > state.shifts[rows]))
    return state.shifts


def _as_read(lengths: np.ndarray) -> np.ndarray:
    return np.minimum(lengths, bands.LONGEST_READ).astype(np.uint8) * OCTAVE


def _inputs(arch: AdaptiveArchitecture, pass_index: int, window: list[np.ndarray]) -> list[np.ndarray]:
    """Places, grain and sizes, in sixteenths. Where a floor is negative, the subtraction wraps to the right byte."""
    floors = np.pad(arch.steps[pass_index] - bands.HEADROOM[: arch.channels[pass_index]], (GIVEN, 0))
    return [
        np.maximum(x, floors.clip(0, 255).astype(np.uint8)) - floors.clip(None, 255).astype(np.uint8) for x in window
    ]


def _targets(
    arch: AdaptiveArchitecture, run: Run, pass_index: int, window: list[np.ndarray], inputs: list[np.ndarray]
) -> np.ndarray:
    """int8 [rows, w, C]: the shifts that the adaptive quantiser wants."""
    parts = []
    for read, x in zip(window, inputs, strict=True):
        if_zero, if_known = run(f"policy_{arch.channels[pass_index]}", x, _int(pass_index))
        parts.append(if_zero + (if_known - if_zero) * (read[1:-1, 1:-1, GIVEN:] > 0).view(np.uint8))
    octaves = np.minimum(_joined(parts), bands.FINER + bands.COARSER).view(np.int8)
    return np.maximum(octaves + (_usual_shifts(arch, pass_index) - bands.FINER), 0)


def _usual_shifts(arch: AdaptiveArchitecture, pass_index: int) -> np.ndarray:
    return np.ceil(arch.usual_shifts[pass_index, : arch.channels[pass_index]]).astype(np.int8)


def _strips(height: int) -> list[slice]:
    return [slice(top, min(top + _STRIP, height)) for top in range(0, height, _STRIP)]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def _int(value: int) -> np.ndarray:
    return np.array(value, np.int32)
