"""The levels of bit-plane SIC above the first, coded as flags (docs/reference/format.md).

Integers are int32 [2h, 2w, C] in the top level's steps, with zeros for the bits that are not known yet. A level then
changes only the few whose flag is set. The activity is [h, w, 1].
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from sic_jax import progress
from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.coding.exact.fixed_point import COARSE, Tensors, check_layer
from sic_jax.coding.runtime.background import background
from sic_jax.contracts.scheme import Run
from sic_jax.errors import SicError
from sic_jax.models.photo_1.flag_tables import EVEN, Predictor
from sic_jax.models.photo_1.schedule import LONGEST, Schedule

# The rows of blocks in a batch.
_STRIP = 32
# Gives the flags under some tables. It is also told their flat places among a batch's coded integers.
_Read = Callable[[np.ndarray, np.ndarray | range], np.ndarray]


class _Level(NamedTuple):
    """Each array has an entry for each channel that the level codes."""

    number: int  # From 0.
    channels: np.ndarray
    entering: np.ndarray
    shifts: np.ndarray

    @classmethod
    def read(cls, schedule: Schedule, tensors: Tensors, index: int) -> Self:
        for layer in range(4):
            check_layer(tensors, f"level/{index}/{layer}", COARSE)
        if np.abs(tensors[f"level/{index}/neighbours"].astype(np.float64)).max() > COARSE.limit:
            raise SicError(f"the model's level/{index}/neighbours is outside the range of exact arithmetic")
        coded = schedule.coded[index]
        return cls(index, np.flatnonzero(coded), schedule.entering[index, coded], schedule.shifts[index, coded])


class FlagCoder:
    def __init__(self, schedule: Schedule, tensors: Tensors, run: Run) -> None:
        yes, total = tensors["flag_frequencies"].astype(np.int64), 1 << tables.PRECISION
        if yes.min() < 1 or yes.max() >= total:
            raise SicError("the model's tables for flags are not probability distributions")
        self._tables, self._run = Tables(np.stack([total - yes, yes], axis=1)), run
        self._levels = [_Level.read(schedule, tensors, index) for index in range(1, schedule.levels)]

    def encode(self, integers: np.ndarray, activity: np.ndarray) -> Iterator[bytes]:
        """Yields each level's chunk."""
        strips = _strips(len(integers))
        with background() as start:
            predictor = Predictor(self._run, start, integers, activity)
            for rows in strips:
                predictor.start(1, rows)
            for level, following in progress.track(_with_next(self._levels), "Writing levels"):
                encoder = Encoder(self._tables)
                for rows in strips:
                    if following:
                        predictor.start(following.number, rows)
                    first, larger = map(np.concatenate, zip(*predictor.take(level.number, rows), strict=True))
                    _write(encoder, level, integers[rows].take(level.channels, axis=-1), first, larger)
                yield encoder.finish()

    def decode(
        self, integers: np.ndarray, activity: np.ndarray, chunks: Sequence[bytes], bits: np.ndarray | None
    ) -> None:
        """Adds the chunks' levels to level 1's integers, and what their flags take to `bits` [2h, 2w], in place.

        Other threads predict while this one reads.
        """
        strips, levels = _strips(len(integers)), self._levels[: len(chunks)]
        with background() as start:
            predictor = Predictor(self._run, start, integers, activity)
            for level, rows in itertools.product(levels[:1], strips):
                predictor.start(level.number, rows)
            for (level, following), chunk in zip(
                progress.track(_with_next(levels), "Reading levels"), chunks, strict=True
            ):
                decoder = Decoder(self._tables, chunk)
                for rows in strips:
                    read = self._reader(decoder, level, None if bits is None else bits[rows])
                    significant = _read(read, level, integers[rows], predictor.take(level.number, rows))
                    predictor.note(rows, significant, integers[rows].ravel()[significant])
                    if following:  # A row's prediction reads the row below it too.
                        last = rows.stop - (rows.stop < len(integers))
                        predictor.start(following.number, slice(max(rows.start - 1, 0), last))
                decoder.finish()

    def _reader(self, decoder: Decoder, level: _Level, bits: np.ndarray | None) -> _Read:
        def read(rows: np.ndarray, among_coded: np.ndarray | range) -> np.ndarray:
            flags = decoder.read_flags(rows)
            if bits is not None:
                positions = np.asarray(among_coded, np.intp) // len(level.channels)
                np.add.at(bits.reshape(-1), positions, self._tables.bits[rows, flags.view(np.int8)])
            return flags

        return read


def _strips(height: int) -> list[slice]:
    return [slice(top, min(top + _STRIP, height)) for top in range(0, height, _STRIP)]


def _with_next(levels: Sequence[_Level]) -> list[tuple[_Level, _Level | None]]:
    return list(zip(levels, [*levels[1:], None], strict=False))


def _write(encoder: Encoder, level: _Level, coded: np.ndarray, first: np.ndarray, larger: np.ndarray) -> None:
    """One batch, from its coded channels."""
    grows = (np.abs(coded) & np.where(level.entering, -1, 1).astype(np.int32) << level.shifts).ravel() != 0
    encoder.write_flags(grows, first)
    places = np.flatnonzero(grows)
    values, channel = coded.ravel()[places], places % len(level.channels)
    magnitudes, entering = np.abs(values) >> level.shifts[channel], level.entering[channel]
    significant = entering | (magnitudes == 1)
    _write_plain(encoder, values[significant] < 0)

    # An entering coefficient may be of any size: first its length in bits, then those bits from the top.
    places, longer = places[entering], [magnitudes[entering]]
    while len(places) and len(longer) < LONGEST:
        encoder.write_flags(outgrows := longer[-1] >= 1 << len(longer), larger[places])
        places = places[outgrows]
        longer.append(longer[-1][outgrows])
    for bit, members in reversed(list(enumerate(longer[1:]))):
        _write_plain(encoder, members >> bit & 1)


def _write_plain(encoder: Encoder, flags: np.ndarray) -> None:
    encoder.write_flags(flags, np.full(len(flags), EVEN))


def _read(
    read: _Read, level: _Level, integers: np.ndarray, predicted: Iterator[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Adds one batch to its rows of the integers. Returns the flat places of those that are no longer zero."""
    parts, done = [], 0
    for first, larger in predicted:
        parts.append((read(first, range(done, done + len(first))), larger))
        done += len(first)
    grows, larger = map(np.concatenate, zip(*parts, strict=True))
    among_coded = np.flatnonzero(grows)
    position, channel = np.divmod(among_coded, len(level.channels))
    flat, places = integers.reshape(-1), position * integers.shape[2] + level.channels[channel]
    signs, magnitudes = np.sign(flat[places]), np.ones(len(places), np.int32)
    significant = np.flatnonzero(signs == 0)
    signs[significant] = 1 - 2 * read(np.full(len(significant), EVEN), among_coded[significant])

    longer = [np.flatnonzero(level.entering[channel])]
    while len(longer[-1]) and len(longer) < LONGEST:
        growing = among_coded[longer[-1]]
        longer.append(longer[-1][read(larger[growing], growing)])
    for members in longer[:0:-1]:
        magnitudes[members] = 2 * magnitudes[members] + read(np.full(len(members), EVEN), among_coded[members])
    flat[places] += signs * (magnitudes << level.shifts[channel])
    return places[significant]
