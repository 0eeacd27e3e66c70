"""The levels of bit-plane SIC above the first, coded as flags (docs/format.md)."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.contracts.scheme import Run
from sic_jax.errors import SicError
from sic_jax.exact.fixed_point import COARSE, Tensors, check_layer
from sic_jax.families.bitplane.schedule import (
    EXTRA_INPUTS,
    LARGEST_ACTIVITY,
    LARGEST_NEIGHBOUR,
    LONGEST,
    USUAL_ACTIVITY,
    Schedule,
    places,
)
from sic_jax.grids import enlarge, spans

# There is a table for each logit up to ±12. The one in the middle is an even chance.
EVEN = 12 * COARSE.one
# The rows of blocks in a batch.
_STRIP = 32
# The positions that are predicted at once, so that the network's maps stay in the cache.
_AREA = 4096

# Gives flags [N], from their tables and from a function that finds them in the true integers.
Exchange = Callable[[np.ndarray, Callable[[np.ndarray], np.ndarray]], np.ndarray]


class Known:
    """What the levels so far have said. `integers` is int32 [2h, 2w, C], and the activity [h, w, 1]."""

    def __init__(self, integers: np.ndarray, activity: np.ndarray) -> None:
        self.integers, (height, width, channels) = integers, integers.shape
        # The network's inputs, with a border of one position: the integers' bit lengths, then the extra ones.
        self.inputs = np.zeros((height + 2, width + 2, channels + EXTRA_INPUTS), np.int8)
        inside = self.inputs[1:-1, 1:-1]
        held = np.flatnonzero(integers.any(axis=(0, 1)))
        inside[..., held] = np.frexp(integers[..., held])[1]
        inside[..., channels:-1] = places(height, width)
        inside[..., -1:] = enlarge(activity.clip(0, LARGEST_ACTIVITY)[None] - USUAL_ACTIVITY, 2)[0]

    def repeat_edges(self) -> None:
        x = self.inputs
        x[:, 0], x[:, -1] = x[:, 1], x[:, -2]
        x[0], x[-1] = x[1], x[-2]


class _Level(NamedTuple):
    """Each array has an entry for each channel that the level codes."""

    program: str
    channels: np.ndarray
    entering: np.ndarray
    shifts: np.ndarray
    neighbours: np.ndarray  # [2, ...]

    @classmethod
    def read(cls, schedule: Schedule, tensors: Tensors, index: int) -> Self:
        for layer in range(4):
            check_layer(tensors, f"level/{index}/{layer}", COARSE)
        coded, neighbours = schedule.coded[index], tensors[f"level/{index}/neighbours"]
        if np.abs(neighbours.astype(np.float64)).max() > COARSE.limit:
            raise SicError(f"the model's level/{index}/neighbours is outside the range of exact arithmetic")
        entering, shifts = schedule.entering[index, coded], schedule.shifts[index, coded]
        return cls(f"flags_{index}", np.flatnonzero(coded), entering, shifts, neighbours.astype(np.int16))


class FlagCoder:
    """A level is counted from 1. Coding one takes `known` from the level before to it, in place."""

    def __init__(self, schedule: Schedule, tensors: Tensors, run: Run) -> None:
        yes, total = tensors["flag_frequencies"].astype(np.int64), 1 << tables.PRECISION
        if yes.min() < 1 or yes.max() >= total:
            raise SicError("the model's tables for flags are not probability distributions")
        self._tables, self._run = Tables(np.stack([total - yes, yes], axis=1)), run
        self._levels = {index + 1: _Level.read(schedule, tensors, index) for index in range(1, schedule.levels)}

    def encode(self, level: int, known: Known, top: np.ndarray) -> bytes:
        """`top` holds the top level's integers. Returns the chunk."""
        encoder, model = Encoder(self._tables), self._levels[level]

        def writer(rows: slice) -> Exchange:
            new = shifted(top[rows].take(model.channels, axis=-1), model.shifts).ravel()

            def write(table: np.ndarray, find: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
                encoder.write_flags(flags := find(new), table)
                return flags

            return write

        self._advance(model, known, writer)
        return encoder.finish()

    def decode(self, level: int, known: Known, chunk: bytes) -> None:
        decoder = Decoder(self._tables, chunk)
        self._advance(self._levels[level], known, lambda rows: lambda table, find: decoder.read_flags(table))
        decoder.finish()

    def _advance(self, level: _Level, known: Known, exchanges: Callable[[slice], Exchange]) -> None:
        """Codes a level's batches. `exchanges` gives the one for a batch's rows."""
        first, larger = self._predict(level, known)
        for top in range(0, len(first), _STRIP):
            rows = slice(top, top + _STRIP)
            old = known.integers[rows].take(level.channels, axis=-1)
            new = _exchange(exchanges(rows), old.ravel(), level.entering, first[rows].ravel(), larger[rows].ravel())
            known.integers[rows, :, level.channels] = new = new.reshape(old.shape)
            known.inputs[1:-1, 1:-1][rows, :, level.channels] = np.frexp(new)[1]

    def _predict(self, level: _Level, known: Known) -> tuple[np.ndarray, np.ndarray]:
        """Two tables for each coded integer: that of its first flag, and that of the flags for its length."""
        height, width, _ = known.integers.shape
        first, larger = np.empty((2, height, width, len(level.channels)), np.int16)
        lengths = np.pad(known.inputs[1:-1, 1:-1].take(level.channels, axis=-1), [(1, 1), (1, 1), (0, 0)])
        known.repeat_edges()
        for rows in spans(height, max(_AREA // width, 16)):
            around = slice(rows.start, rows.stop + 2)
            nonzero, larger[rows] = self._run(level.program, known.inputs[around])
            capped, own = np.minimum(lengths[around], LARGEST_NEIGHBOUR), lengths[around][1:-1, 1:-1]
            nonzero = nonzero + level.neighbours[0] * (capped[:-2, 1:-1] + capped[2:, 1:-1])
            nonzero += level.neighbours[1] * (capped[1:-1, :-2] + capped[1:-1, 2:])
            first[rows] = EVEN + (own == 0) * nonzero.clip(-EVEN, EVEN) + (own == 1) * (larger[rows] - EVEN)
        return first, larger


def shifted(integers: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Drops the last bits of the magnitudes."""
    return (np.abs(integers) >> bits) * integers.clip(-1, 1)


def _exchange(
    exchange: Exchange, old: np.ndarray, entering: np.ndarray, first: np.ndarray, larger: np.ndarray
) -> np.ndarray:
    """Walks through one batch's flags, which the encoder writes and the decoder reads. Returns the new integers."""
    grows = exchange(first, lambda new: abs(new) > 2 * abs(old))
    born = np.flatnonzero(grows & (old == 0))

    # From here on, `among` index `born`.
    def plain(among: np.ndarray, find: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return exchange(np.full(len(among), EVEN), lambda new: find(new[born[among]]))

    def outgrow(among: np.ndarray, length: int) -> np.ndarray:
        return among[exchange(larger[born[among]], lambda new: abs(new[born[among]]) >= 1 << length)]

    def bit(among: np.ndarray, index: int) -> np.ndarray:
        return plain(among, lambda new: abs(new) // 2**index % 2 > 0)

    negative, magnitude = plain(np.arange(len(born)), lambda new: new < 0), np.ones(len(born), np.int32)
    # An entering coefficient may be of any size: first its length in bits, then those bits from the top.
    longer = [np.flatnonzero(entering[born % len(entering)])]
    while len(longer[-1]) and len(longer) < LONGEST:
        longer.append(outgrow(longer[-1], len(longer)))
    for index, among in reversed(list(enumerate(longer[1:]))):
        magnitude[among] = 2 * magnitude[among] + bit(among, index)
    new = 2 * old + grows * old.clip(-1, 1)
    new[born] = np.where(negative, -magnitude, magnitude)
    return new
