"""The decoder's state for each coefficient, and the batches that the next passes code (docs/reference/format.md)."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sic_jax.coding.runtime.background import Start
from sic_jax.contracts.scheme import Run
from sic_jax.models.photo import activity, bands, decisions
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import CHANNELS, GIVEN, LONGEST, OCTAVE

# The rows of blocks in a batch.
_STRIP = 16
# The columns that are predicted at once, so that the networks' maps stay in the cache.
_COLUMNS = 128
_SLOPE = int(decisions.SLOPE * decisions.ONE)


class DecoderState:
    """For each coefficient [h, w, C]: how many of its last bits are unknown, and its length unless it may be zero."""

    def __init__(
        self, size: tuple[int, int], activity_map: np.ndarray, rows: slice | None = None, channels: int = CHANNELS
    ) -> None:
        """With `rows`, for that strip of the picture alone. The first passes need not all `channels`."""
        (height, width), rows = size, rows or slice(0, size[0])
        self.channels = channels
        self.shifts = np.full((rows.stop - rows.start, width, channels), LONGEST, np.int8)
        # With a border: each block's place, half its grain, and its lengths, all times 16.
        self._read = np.zeros((len(self.shifts) + 2, width + 2, GIVEN + channels), np.uint8)
        # The places repeat with every strip, so those around one can be counted from the strip above.
        first, top, bottom = max(rows.start - _STRIP, 0), max(rows.start - 1, 0), min(rows.stop + 1, height)
        cells = activity.repeated(activity_map[first // activity.CELL :], bottom - first, width)
        given = np.dstack([OCTAVE * bands.places(bottom - first, width), OCTAVE // 2 * cells])
        self._read[top + 1 - rows.start : bottom + 1 - rows.start, 1:-1, :GIVEN] = given[top - first :]

    def places(self, batch: "Batch", among: np.ndarray) -> np.ndarray:
        """From flat places in a batch's arrays to flat places in [h, w, C]."""
        rows = among // (coded := batch.after.shape[1])
        return self.channels * batch.blocks.take(rows) + among - coded * rows

    def note_lengths(self, where: np.ndarray, lengths: np.ndarray) -> None:
        """`where` are flat places."""
        _, width, channels = self.shifts.shape
        blocks = where // channels
        bordered = blocks + 2 * (blocks // width) + (width + 3)
        self._read.reshape(-1)[(GIVEN + channels) * bordered + GIVEN + where - channels * blocks] = _as_read(lengths)

    def note_strip(self, rows: slice, lengths: np.ndarray) -> None:
        self._read[1:-1, 1:-1][rows, :, GIVEN:] = _as_read(lengths)

    def note_shifts(self, blocks: np.ndarray, shifts: np.ndarray) -> None:
        """[N, channels], for the flat places of blocks."""
        self.shifts.reshape(-1, self.channels)[blocks, : shifts.shape[1]] = shifts

    def may_be_zero(self, rows: slice, channels: int) -> np.ndarray:
        """[N, channels], for the blocks of some rows."""
        return (self._read[1:-1, 1:-1][rows, :, GIVEN : GIVEN + channels] == 0).reshape(-1, channels)

    def window(self, rows: slice, channels: int) -> list[np.ndarray]:
        """Views of the places, grain and lengths of some rows with their border, from left to right."""
        strip = self._read[rows.start : rows.stop + 2, :, : GIVEN + channels]
        return [strip[:, left : left + _COLUMNS + 2] for left in range(0, self.shifts.shape[1], _COLUMNS)]


class Batch(NamedTuple):
    """The blocks of one colour of a checkerboard in a strip. The arrays after the first are [N, C]."""

    blocks: np.ndarray  # Their flat places.
    before: np.ndarray  # Each coefficient's shift.
    after: np.ndarray  # The pass codes it if this is lower.
    scales: np.ndarray  # Its row among the tables of one kind, not yet limited to them.
    zero: np.ndarray  # Whether it may be zero, as far as is known.


class _Pass:
    """The arithmetic on bytes before and after a pass's networks.

    Its constants are arrays with a value for each channel: NumPy is ten times slower to limit bytes by a scalar.
    """

    def __init__(self, arch: AdaptiveArchitecture, index: int) -> None:
        self.channels, self.index = arch.channels[index], np.array(index, np.int32)
        floors = np.pad(arch.steps[index] - bands.HEADROOM[: self.channels], (GIVEN, 0))
        # Where a floor is negative, the subtraction wraps to the right byte.
        self._floors, self._subtracted = floors.clip(0, 255).astype(np.uint8), floors.clip(None, 255).astype(np.uint8)
        self._finest = np.ceil(arch.usual_shifts[index, : self.channels]).astype(np.int8) - bands.FINER
        self._fewest = np.maximum(-self._finest, 0).astype(np.uint8)
        self._most = np.full(self.channels, bands.FINER + bands.COARSER, np.uint8)

    def inputs(self, state: DecoderState, rows: slice) -> list[np.ndarray]:
        """Each [1, rows + 2, columns + 2, 14 + C]: places, grain and sizes, in sixteenths."""
        parts = [np.maximum(x, self._floors) for x in state.window(rows, self.channels)]
        return [np.subtract(x, self._subtracted, out=x)[None] for x in parts]

    def octaves(self, if_zero: np.ndarray, if_known: np.ndarray, zero: np.ndarray) -> np.ndarray:
        """uint8, from the adaptive quantiser's outputs: how far above its finest step each coefficient's lies."""
        x = if_zero - if_known
        x *= zero.view(np.uint8)
        x += if_known
        return np.maximum(np.minimum(x, self._most, out=x), self._fewest, out=x)

    def targets(self, octaves: np.ndarray) -> np.ndarray:
        """int8: the shifts that the adaptive quantiser wants."""
        return octaves.view(np.int8) + self._finest

    def scales(self, outputs: np.ndarray, octaves: np.ndarray) -> np.ndarray:
        """int16: the relative scale falls as the step grows."""
        scales = np.subtract(outputs, octaves * np.uint8(_SLOPE), dtype=np.int16)
        scales += decisions.MIDDLE - decisions.ZERO + _SLOPE * bands.FINER
        return scales


_pass = functools.lru_cache(64)(_Pass)


def batches(arch: AdaptiveArchitecture, run: Run, start: Start, state: DecoderState, passes: int) -> Iterator[Batch]:
    """Yields each batch of the first passes. The caller notes the decisions in `state` before it takes the next.

    A strip's prediction for the next half-pass starts on another thread once the strip below it is coded.
    """
    height, width, _ = state.shifts.shape
    strips, every = _strips(height), [_pass(arch, index) for index in range(passes)]
    waiting: dict[tuple[int, int], Callable[[], Batch]] = {}
    # By strip: its second half's `octaves`, and whether those coefficients may be zero.
    kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    halves = [np.flatnonzero(np.indices((_STRIP, width)).sum(axis=0) % 2 == half) for half in range(2)]

    def predict(each: _Pass, half: int, index: int, inputs: list[np.ndarray]) -> Batch:
        """It reads only its own strip's blocks of the state, which do not change until their batch is coded."""
        channels, first = each.channels, strips[index].start * width
        places = [among[: (strips[index].stop * width - first) // 2] for among in halves]
        if half:
            outputs = _joined([run(f"second_half_{channels}", x, each.index) for x in inputs])
            octaves, zero = kept.pop(index)
        else:
            found = [run(f"first_half_{channels}", x, each.index) for x in inputs]
            outputs, if_zero, if_known = map(_joined, zip(*found, strict=True))
            zero = state.may_be_zero(strips[index], channels)
            octaves = each.octaves(if_zero, if_known, zero)
            (octaves, zero), kept[index] = ((octaves.take(among, 0), zero.take(among, 0)) for among in places)
        blocks = first + places[half]
        before = state.shifts.reshape(-1, state.channels)[blocks, :channels]
        return Batch(blocks, before, each.targets(octaves), each.scales(outputs, octaves), zero)

    def begin(turn: int, index: int) -> None:
        if turn < 2 * passes:
            each = every[turn // 2]
            waiting[turn, index] = start(predict, each, turn % 2, index, each.inputs(state, strips[index]))

    for index in range(len(strips)):
        begin(0, index)
    for turn, index in itertools.product(range(2 * passes), range(len(strips))):
        yield waiting.pop((turn, index))()
        for ready in range(max(index - 1, 0), index + (index == len(strips) - 1)):
            begin(turn + 1, ready)


def first_batches(
    arch: AdaptiveArchitecture, run: Run, size: tuple[int, int], activity_map: np.ndarray
) -> Iterator[tuple[DecoderState, Batch]]:
    """The first half-pass, whose strips do not depend on each other. Each comes with a state of its own."""
    for rows in _strips(size[0]):
        state = DecoderState(size, activity_map, rows)
        yield state, next(batches(arch, run, functools.partial, state, 1))


def count(arch: AdaptiveArchitecture, level: int, height: int) -> int:
    """How many batches a level has."""
    return 2 * len(arch.passes_of(level)) * len(_strips(height))


def replay(
    arch: AdaptiveArchitecture, run: Run, lengths: np.ndarray, activity_map: np.ndarray, passes: int
) -> np.ndarray:
    """The shifts after the first passes, from the lengths of integers that are known at least that well."""
    state, strips = DecoderState(lengths.shape[:2], activity_map, channels=lengths.shape[2]), _strips(len(lengths))
    for each in (_pass(arch, index) for index in range(passes)):
        for rows in strips:
            found = [run(f"policy_{each.channels}", x, each.index) for x in each.inputs(state, rows)]
            if_zero, if_known = map(_joined, zip(*found, strict=True))
            targets = each.targets(each.octaves(if_zero, if_known, state.may_be_zero(rows, each.channels)))
            shifts = state.shifts[rows, :, : each.channels]
            np.minimum(shifts, targets.reshape(shifts.shape), out=shifts)
        for rows in strips:
            state.note_strip(rows, lengths[rows] * (lengths[rows] > state.shifts[rows]))
    return state.shifts


def _as_read(lengths: np.ndarray) -> np.ndarray:
    return np.minimum(lengths, bands.LONGEST_READ).astype(np.uint8) * OCTAVE


def _strips(height: int) -> list[slice]:
    return [slice(top, min(top + _STRIP, height)) for top in range(0, height, _STRIP)]


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """[N, C], from the outputs [1, rows, columns, C] for a strip's parts."""
    return (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)).reshape(-1, parts[0].shape[-1])
