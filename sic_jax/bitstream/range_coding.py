"""Range coding of any 32-bit integers under integer tables, with constriction (docs/format.md)."""

import constriction
import numpy as np

from sic_jax.bitstream.tables import ESCAPE, RADIUS, Coding
from sic_jax.errors import SicError

_CATEGORICAL = constriction.stream.model.Categorical(perfect=False)
_UNIFORM = constriction.stream.model.Uniform()
_WORD = np.dtype("<u4")
# An escaped distance is sent as its length in bits, then its other bits in pieces that the coder can take.
_LENGTH_BITS = 5
_PIECE_BITS = 16


class Tables:
    """Frequency tables [N, S] in the form that makes constriction use them unchanged.

    It scales its weights to total 2²⁴ − S, then adds one to each. These already have that total, and every
    partial sum is an integer that float32 holds exactly, so nothing is rounded.
    """

    def __init__(self, frequencies: np.ndarray) -> None:
        self.weights = (frequencies - 1).astype(np.float32)


class Encoder:
    """Writes batches of integers into one chunk."""

    def __init__(self, tables: Tables) -> None:
        self._weights = tables.weights
        self._coder = constriction.stream.queue.RangeEncoder()

    def write(self, values: np.ndarray, coding: Coding) -> None:
        """Appends int64 values [N]."""
        distance = (values >> coding.low_bits) - coding.centre
        escaped = np.abs(distance) > RADIUS
        symbols = np.where(escaped, ESCAPE, distance + RADIUS).astype(np.int32)
        self._coder.encode(symbols, _CATEGORICAL, self._weights.take(coding.row, axis=0))
        if escaped.any():
            far = distance[escaped]
            excess = np.abs(far) - RADIUS
            length = np.frexp(excess)[1].astype(np.int64) - 1
            self._write_bits(2 * length + (far < 0), np.full_like(length, _LENGTH_BITS + 1))
            self._write_bits(excess, np.minimum(length, _PIECE_BITS))
            self._write_bits(excess >> _PIECE_BITS, length - _PIECE_BITS)
        self._write_bits(values, coding.low_bits)

    def write_flags(self, flags: np.ndarray, rows: np.ndarray) -> None:
        """Appends booleans [N], each under its row of tables of two symbols."""
        if len(flags):
            self._coder.encode(flags.astype(np.int32), _CATEGORICAL, self._weights.take(rows, axis=0))

    def finish(self) -> bytes:
        return self._coder.get_compressed().astype(_WORD).tobytes()

    def _write_bits(self, values: np.ndarray, bits: np.ndarray) -> None:
        used = bits > 0
        if used.any():
            sizes = 1 << bits[used]
            self._coder.encode((values[used] & sizes - 1).astype(np.int32), _UNIFORM, sizes.astype(np.int32))


class Decoder:
    """Reads the batches that an `Encoder` wrote, given the same codings."""

    def __init__(self, tables: Tables, chunk: bytes) -> None:
        if len(chunk) % _WORD.itemsize:
            raise _invalid()
        self._weights = tables.weights
        self._coder = constriction.stream.queue.RangeDecoder(np.frombuffer(chunk, _WORD).astype(np.uint32))

    def read(self, coding: Coding) -> np.ndarray:
        """Returns int64 values [N]."""
        distance = self._decode(_CATEGORICAL, self._weights.take(coding.row, axis=0)) - RADIUS
        escaped = distance > RADIUS
        if escaped.any():
            length, negative = np.divmod(self._read_bits(np.full(escaped.sum(), _LENGTH_BITS + 1)), 2)
            excess = 1 << length | self._read_bits(np.minimum(length, _PIECE_BITS))
            excess |= self._read_bits(length - _PIECE_BITS) << _PIECE_BITS
            distance[escaped] = (excess + RADIUS) * (1 - 2 * negative)
        return (distance + coding.centre) << coding.low_bits | self._read_bits(coding.low_bits)

    def read_flags(self, rows: np.ndarray) -> np.ndarray:
        """Returns booleans [N]."""
        return self._decode(_CATEGORICAL, self._weights.take(rows, axis=0)) > 0 if len(rows) else np.zeros(0, bool)

    def finish(self) -> None:
        """Refuses a chunk that holds more than was read."""
        if not self._coder.maybe_exhausted():
            raise _invalid()

    def _read_bits(self, bits: np.ndarray) -> np.ndarray:
        values, used = np.zeros(len(bits), np.int64), bits > 0
        if used.any():
            values[used] = self._decode(_UNIFORM, (1 << bits[used]).astype(np.int32))
        return values

    def _decode(self, family: object, parameters: np.ndarray) -> np.ndarray:
        try:
            return self._coder.decode(family, parameters).astype(np.int64)
        except AssertionError as error:  # How constriction reports data that no encoder could have written.
            raise _invalid() from error


def _invalid() -> SicError:
    return SicError("the file is damaged: its checksums match, but a chunk is not valid range-coded data")
