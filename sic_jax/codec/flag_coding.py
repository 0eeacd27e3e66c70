"""The levels of bit-plane SIC above the first, coded as flags (docs/format.md)."""

from collections.abc import Callable

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.codec.fixed_point import Tensors
from sic_jax.codec.flag_model import EVEN, Level, predict_tables
from sic_jax.entropy.bitplanes import LONGEST, Schedule
from sic_jax.errors import SicError

# The rows of blocks in a batch.
_STRIP = 32

# Gives flags [N], from their tables and from a function that finds them in the true integers.
Exchange = Callable[[np.ndarray, Callable[[np.ndarray], np.ndarray]], np.ndarray]


class FlagCoder:
    """Integers are int32 [2h, 2w, C] and the activity is [h, w, 1]. A level is counted from 1."""

    def __init__(self, schedule: Schedule, tensors: Tensors) -> None:
        yes, total = tensors["flag_frequencies"].astype(np.int64), 1 << tables.PRECISION
        if yes.min() < 1 or yes.max() >= total:
            raise SicError("the model's tables for flags are not probability distributions")
        self._tables = Tables(np.stack([total - yes, yes], axis=1))
        self._levels = {index + 1: Level.read(schedule, tensors, index) for index in range(1, schedule.levels)}

    def encode(self, level: int, integers: np.ndarray, top: np.ndarray, activity: np.ndarray) -> bytes:
        """Takes the integers of the level before to this one's, in place, from the top level's. Returns the chunk."""
        encoder, model = Encoder(self._tables), self._levels[level]

        def writer(rows: slice) -> Exchange:
            new = shifted(top[rows].take(model.channels, axis=-1), model.shifts).ravel()

            def write(table: np.ndarray, find: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
                encoder.write_flags(flags := find(new), table)
                return flags

            return write

        _advance(model, integers, activity, writer)
        return encoder.finish()

    def decode(self, level: int, integers: np.ndarray, chunk: bytes, activity: np.ndarray) -> None:
        """Takes the integers of the level before to this one's, in place."""
        decoder = Decoder(self._tables, chunk)
        _advance(self._levels[level], integers, activity, lambda rows: lambda table, find: decoder.read_flags(table))
        decoder.finish()


def shifted(integers: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Drops the last bits of the magnitudes."""
    return (np.abs(integers) >> bits) * integers.clip(-1, 1)


def _advance(level: Level, integers: np.ndarray, activity: np.ndarray, exchanges: Callable[[slice], Exchange]) -> None:
    """Codes a level's batches. `exchanges` gives the one for a batch's rows."""
    first, larger = predict_tables(level, integers, activity)
    for top in range(0, len(integers), _STRIP):
        rows = slice(top, top + _STRIP)
        old = integers[rows].take(level.channels, axis=-1)
        new = _exchange(exchanges(rows), old.ravel(), level.entering, first[rows].ravel(), larger[rows].ravel())
        integers[rows, :, level.channels] = new.reshape(old.shape)


def _exchange(
    exchange: Exchange, old: np.ndarray, entering: np.ndarray, first: np.ndarray, larger: np.ndarray
) -> np.ndarray:
    """Walks through one batch's flags, which the encoder writes and the decoder reads. Returns the new integers."""
    grows = exchange(first, lambda new: abs(new) > 2 * abs(old))
    born = np.flatnonzero(grows & (old == 0))

    # From here on, `places` index `born`.
    def plain(places: np.ndarray, find: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return exchange(np.full(len(places), EVEN), lambda new: find(new[born[places]]))

    def outgrow(places: np.ndarray, length: int) -> np.ndarray:
        return places[exchange(larger[born[places]], lambda new: abs(new[born[places]]) >= 1 << length)]

    def bit(places: np.ndarray, index: int) -> np.ndarray:
        return plain(places, lambda new: abs(new) // 2**index % 2 > 0)

    negative, magnitude = plain(np.arange(len(born)), lambda new: new < 0), np.ones(len(born), np.int32)
    # An entering coefficient may be of any size: first its length in bits, then those bits from the top.
    longer = [np.flatnonzero(entering[born % len(entering)])]
    while len(longer[-1]) and len(longer) < LONGEST:
        longer.append(outgrow(longer[-1], len(longer)))
    for index, places in reversed(list(enumerate(longer[1:]))):
        magnitude[places] = 2 * magnitude[places] + bit(places, index)
    new = 2 * old + grows * old.clip(-1, 1)
    new[born] = np.where(negative, -magnitude, magnitude)
    return new
