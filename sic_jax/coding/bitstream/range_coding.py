"""Range coding of any 32-bit integers under integer tables (docs/reference/format.md)."""

import functools

import numpy as np

from sic_jax.coding.bitstream import coder
from sic_jax.coding.bitstream.tables import ALPHABET, ESCAPE, PRECISION, RADIUS, Coding
from sic_jax.errors import SicError

_CATEGORICAL = coder.Categorical(perfect=False)
_UNIFORM = coder.Uniform()
_WORD = np.dtype("<u4")
# An escaped distance is sent as its length in bits, then its other bits in pieces that the coder can take.
_LENGTH_BITS = 5
_PIECE_BITS = 16
# A batch of so many integers is first tried under tables that tell apart only the distances up to `_NEAR`.
_LARGE_BATCH, _NEAR = 512, 7
_INVALID = "the file is damaged: its checksums match, but a chunk is not valid range-coded data"


class InvalidWords(SicError):
    """No encoder wrote this chunk under these tables."""

    def __init__(self, message: str = _INVALID) -> None:
        super().__init__(
            message or "the file is damaged: its checksums match, but a chunk is not valid range-coded data"
        )


def check_room(chunk: bytes, bits: float) -> None:
    """Refuses a chunk that is too short for symbols of at least that many bits, before any work is spent on them."""
    if bits > _room(chunk):
        raise SicError("the file is damaged: its checksums match, but it holds too little for a picture of its size")


class Tables:
    """Frequency tables [N, S] in the form that makes constriction use them unchanged.

    It scales its weights to total 2²⁴ − S, then adds one to each. These already have that total, and every
    partial sum is an integer that float32 holds exactly, so nothing is rounded.
    """

    def __init__(self, frequencies: np.ndarray) -> None:
        self._frequencies, self.weights = frequencies, (frequencies - 1).astype(np.float32)

    @functools.cached_property
    def bits(self) -> np.ndarray:
        """[N, S]: what each symbol takes."""
        return PRECISION - np.log2(self._frequencies.astype(np.float64))

    @functools.cached_property
    def near_weights(self) -> np.ndarray:
        """Like `weights`, with the distances beyond ±`_NEAR` as one symbol on each side. The rest keep their intervals.

        The decoder sums a whole table for each symbol, so it reads these in under half the time.
        """
        firsts = [0, *range(RADIUS - _NEAR, RADIUS + _NEAR + 2)]
        return (np.add.reduceat(self._frequencies, firsts, axis=1) - 1).astype(np.float32)

    @functools.cached_property
    def abridged(self) -> tuple[np.ndarray, np.ndarray]:
        """For each of the N·S symbols, a table of three and the one of them that has the same interval.

        The encoder's output depends only on the interval, and it sums a whole table for each symbol.
        """
        size = self._frequencies.astype(np.int64)
        before = np.cumsum(size, axis=1) - size
        after = (1 << PRECISION) - before - size
        # No frequency may be zero, so the first and the last symbol split the rest in two.
        three, place = np.stack([before, size, after], axis=-1), np.ones(size.shape, np.int32)
        three[:, 0] = np.stack([size[:, 0], after[:, 0] - 1, place[:, 0]], axis=-1)
        three[:, -1] = np.stack([place[:, 0], before[:, -1] - 1, size[:, -1]], axis=-1)
        place[:, 0], place[:, -1] = 0, 2
        return (three - 1).reshape(-1, 3).astype(np.float32), place.ravel()


class Encoder:
    """Writes batches of integers into one chunk."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._coder = coder.RangeEncoder()

    def write(self, values: np.ndarray, coding: Coding) -> None:
        """Appends int64 values [N]."""
        distance = (values >> coding.low_bits) - coding.centre
        escaped = np.abs(distance) > RADIUS
        symbols = ALPHABET * coding.row + np.where(escaped, ESCAPE, distance + RADIUS)
        weights, places = self._tables.abridged
        self._coder.encode(places.take(symbols), _CATEGORICAL, weights.take(symbols, axis=0))
        if escaped.any():
            far = distance[escaped]
            excess = np.abs(far) - RADIUS
            length = np.frexp(excess)[1].astype(np.int64) - 1
            self._write_bits(2 * length + (far < 0), np.full_like(length, _LENGTH_BITS + 1))
            self._write_bits(excess, np.minimum(length, _PIECE_BITS))
            self._write_bits(excess >> _PIECE_BITS, length - _PIECE_BITS)
        self._write_bits(values, coding.low_bits)

    def write_flags(self, flags: np.ndarray, rows: np.ndarray) -> None:
        """Appends booleans or other small symbols [N], each under its row of the tables."""
        if len(flags):
            self._coder.encode(flags.astype(np.int32), _CATEGORICAL, self._tables.weights.take(rows, axis=0))

    def finish(self) -> bytes:
        return self._coder.get_compressed().astype(_WORD).tobytes()

    def _write_bits(self, values: np.ndarray, bits: np.ndarray) -> None:
        used = bits > 0
        if used.any():
            sizes = 1 << bits[used]
            self._coder.encode((values[used] & sizes - 1).astype(np.int32), _UNIFORM, sizes.astype(np.int32))


class Decoder:
    """Reads the batches that an `Encoder` wrote, given the same codings.

    The coder itself would go on reading zeros for as long as it is asked. So this counts the bits of the symbols, and
    stops at the first batch that the chunk cannot have held.
    """

    def __init__(self, tables: Tables, chunk: bytes) -> None:
        if not chunk or len(chunk) % _WORD.itemsize:
            raise InvalidWords
        self._tables, self._bits_left = tables, _room(chunk)
        # A trial copies the chunk, which must not take longer than it saves.
        self._stays_near, self._fewest_tried = True, max(_LARGE_BATCH, len(chunk) // ALPHABET)
        self._coder = coder.RangeDecoder(np.frombuffer(chunk, _WORD).astype(np.uint32))

    def read(self, coding: Coding) -> np.ndarray:
        """Returns int64 values [N]."""
        worth_trying = self._stays_near and len(coding.row) >= self._fewest_tried
        if not worth_trying or (distance := self._read_near(coding.row)) is None:
            distance = self.read_symbols(coding.row).astype(np.int64) - RADIUS
        escaped = distance > RADIUS
        if escaped.any():
            length, negative = np.divmod(self._read_bits(np.full(escaped.sum(), _LENGTH_BITS + 1)), 2)
            excess = 1 << length | self._read_bits(np.minimum(length, _PIECE_BITS))
            excess |= self._read_bits(length - _PIECE_BITS) << _PIECE_BITS
            distance[escaped] = (excess + RADIUS) * (1 - 2 * negative)
        return (distance + coding.centre) << coding.low_bits | self._read_bits(coding.low_bits)

    def read_flags(self, rows: np.ndarray) -> np.ndarray:
        """Returns booleans [N]."""
        return self.read_symbols(rows) > 0

    def read_symbols(self, rows: np.ndarray) -> np.ndarray:
        """Returns int32 [N]."""
        if not len(rows):
            return np.zeros(0, np.int32)
        rows, bits = rows.astype(np.intp), self._tables.bits
        symbols = self._decode(_CATEGORICAL, self._tables.weights.take(rows, axis=0))
        rows *= bits.shape[1]
        rows += symbols
        self._spend(bits.take(rows).sum())
        return symbols

    def finish(self) -> None:
        """Refuses a chunk that holds more than was read."""
        if not self._coder.maybe_exhausted():
            raise InvalidWords

    def _read_near(self, rows: np.ndarray) -> np.ndarray | None:
        """int64 distances [N]. If one is beyond ±`_NEAR`, nothing is read, and no later batch is tried."""
        trial, self._stays_near = self._coder.clone(), False
        try:
            symbols = trial.decode(_CATEGORICAL, self._tables.near_weights.take(rows, axis=0))
        except AssertionError:  # What follows a far symbol is read wrongly.
            return None
        distance = symbols.astype(np.int64) - (_NEAR + 1)
        if np.abs(distance).max() > _NEAR:
            return None
        self._coder, self._stays_near = trial, True
        self._spend(self._tables.bits.take(ALPHABET * rows + RADIUS + distance).sum())
        return distance

    def _read_bits(self, bits: np.ndarray) -> np.ndarray:
        values, used = np.zeros(len(bits), np.int64), bits > 0
        if used.any():
            values[used] = self._decode(_UNIFORM, (1 << bits[used]).astype(np.int32))
            self._spend(bits[used].sum())
        return values

    def _spend(self, bits: float) -> None:
        self._bits_left -= bits
        if self._bits_left < 0:
            raise InvalidWords

    def _decode(self, family: object, parameters: np.ndarray) -> np.ndarray:
        try:
            return self._coder.decode(family, parameters)
        except AssertionError as error:  # How the coder reports data that no encoder could have written.
            raise InvalidWords from error


class StartDecoder:
    """Reads what `Encoder.write_flags` wrote, from any start of a chunk.

    It gives the symbols that are the same whatever follows: with all missing bits 0, and with all 1.
    """

    def __init__(self, tables: Tables, start: bytes) -> None:
        words = np.frombuffer(start, _WORD, len(start) // _WORD.itemsize).astype(np.uint32)
        # A decoder looks two words ahead, so the two disagree before they need a fifth.
        endings = [np.append(words, np.full(4, fill, np.uint32)) for fill in (0, 2**32 - 1)]
        self._coders = [coder.RangeDecoder(each) for each in endings]
        self._weights, self.ended = tables.weights, False

    def read_symbols(self, rows: np.ndarray) -> np.ndarray:
        """Returns int32 [N], or as many as there are."""
        return self._agreed(self._weights.take(rows, axis=0)) if len(rows) and not self.ended else np.zeros(0, np.int32)

    def _agreed(self, weights: np.ndarray) -> np.ndarray:
        """Past the end a decoder may fail, and then gives nothing, so a batch that fails is tried in halves."""
        coders = [each.clone() for each in self._coders]
        try:
            low, high = (each.decode(_CATEGORICAL, weights) for each in coders)
        except AssertionError:
            if len(weights) == 1:
                self.ended = True
                return np.zeros(0, np.int32)
            first = self._agreed(weights[: len(weights) // 2])
            return first if self.ended else np.append(first, self._agreed(weights[len(first) :]))
        self._coders, self.ended = coders, not np.array_equal(low, high)
        return low[: np.argmax(low != high)] if self.ended else low


def _room(chunk: bytes) -> float:
    """A decoder that needs at most one word past the end has read no more bits than the chunk has.

    One more is allowed for rounding.
    """
    return 8.0 * len(chunk) + 1
