"""Writes and reads the binary decisions of one batch (docs/reference/format.md).

Integers are int32 [h, w, 192]. In the decoder's, the bits that are not known yet are zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, StartDecoder, Tables
from sic_jax.coding.exact.fixed_point import bit_lengths
from sic_jax.errors import SicError
from sic_jax.models.photo import answers
from sic_jax.models.photo.bands import CHANNELS
from sic_jax.models.photo.passes import Batch, DecoderState

_TOTAL = 1 << tables.PRECISION
# A coefficient is skipped if a yes is rarer than the first. In a coded block, that is about as likely as the second.
_SKIPPED, _RAISED = _TOTAL >> 10, _TOTAL >> 5

# Gives the symbols under some tables, or as many as there are. It is also told their coefficients' flat places.
_Read = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Coded(NamedTuple):
    """Each array has an entry for each coefficient that has a symbol."""

    where: np.ndarray  # Its flat place.
    before: np.ndarray
    after: np.ndarray
    scales: np.ndarray


class BatchCoder:
    """Four coefficients in five are skipped. A coded-block flag says whether any of those is significant after all."""

    def __init__(self, frequencies: np.ndarray) -> None:
        if frequencies.min() < 2 or frequencies.max() > _TOTAL - 2:
            raise SicError("the model's tables for flags are not probability distributions")
        # The symbols are no, yes, and yes with a negative sign. Where there is no sign, the third means yes.
        yes = np.append(frequencies.astype(np.int64), [_TOTAL // 2, _SKIPPED])
        negative = np.where(np.arange(len(yes)) // answers.SCALES == answers.BORN, yes // 2, 1)
        self.tables = Tables(np.stack([_TOTAL - yes, yes - negative, negative], axis=1))
        self._skipped, self._raised = (int(np.sum(frequencies[answers.BORN] < each)) for each in (_SKIPPED, _RAISED))

    def write(
        self, encoder: Encoder, state: DecoderState, integers: np.ndarray, lengths: np.ndarray, batch: Batch
    ) -> None:
        """`lengths` are the integers' numbers of bits."""
        skipped = self._find_skipped(state, batch)
        reached = lengths.reshape(-1, CHANNELS)[batch.blocks, : skipped.shape[1]] > batch.after
        encoder.write_flags(flagged := (skipped & reached).any(axis=1), np.full(len(skipped), answers.SURPRISE))
        _write(encoder, state, integers, self._coded(state, batch, skipped, flagged))

    def read(
        self,
        decoder: Decoder | StartDecoder,
        state: DecoderState,
        integers: np.ndarray,
        batch: Batch,
        bits: np.ndarray | None = None,
    ) -> None:
        """If the symbols run out, each coefficient keeps what they have said about it.

        What each block's symbols take is added to `bits` [h, w].
        """

        def read(rows: np.ndarray, where: np.ndarray) -> np.ndarray:
            count = len(symbols := decoder.read_symbols(rows))
            if bits is not None:
                np.add.at(bits.reshape(-1), where[:count] // CHANNELS, self.tables.bits[rows[:count], symbols])
            return symbols

        flagged = read(np.full(len(batch.blocks), answers.SURPRISE), CHANNELS * batch.blocks) > 0
        if len(flagged) == len(batch.blocks):
            _read(read, state, integers, self._coded(state, batch, self._find_skipped(state, batch), flagged))

    def _find_skipped(self, state: DecoderState, batch: Batch) -> np.ndarray:
        zero = state.may_be_zero(batch.blocks, batch.after.shape[1])
        return (batch.after < batch.before) & (batch.scales < self._skipped) & zero

    def _coded(self, state: DecoderState, batch: Batch, skipped: np.ndarray, flagged: np.ndarray) -> _Coded:
        """Notes a no for the skipped coefficients of the blocks that are not flagged, and lists all others."""
        (blocks, before, after, scales), channels, chosen = batch, skipped.shape[1], np.flatnonzero(flagged)
        scales[chosen] = np.where(skipped[chosen], self._raised, scales[chosen])
        skipped[chosen] = False
        before += (after - before) * skipped.view(np.int8)
        state.shifts.reshape(-1, CHANNELS)[blocks, :channels] = before
        among = np.flatnonzero(after < before)
        where = among + (CHANNELS * blocks - channels * np.arange(len(blocks))).take(among // channels)
        return _Coded(where, before.take(among), after.take(among), scales.take(among).clip(0, answers.SCALES - 1))


def _write(encoder: Encoder, state: DecoderState, integers: np.ndarray, coded: _Coded) -> None:
    where, before, after, scales = coded
    values = integers.ravel().take(where)
    magnitudes = np.abs(values)
    symbols, rows = (magnitudes >> after > 0).view(np.int8), scales.copy()
    old = np.flatnonzero(magnitudes >> before)
    symbols[old] = 0
    significant = np.flatnonzero(symbols)
    symbols[significant] += values[significant] < 0
    symbols[old] = magnitudes[old] >> before[old] - 1 & 1
    rows[old] += _refining(magnitudes[old] >> before[old])
    encoder.write_flags(symbols, rows)

    lengths, shifts = bit_lengths(magnitudes[significant]), after.copy()
    growing, reached = significant, after[significant] + 1
    while (room := reached < before[growing]).any():
        growing, reached = growing[room], reached[room]
        encoder.write_flags(longer := magnitudes[growing] >> reached > 0, _prefix(scales[growing]))
        growing, reached = growing[longer], reached[longer] + 1
    shifts[significant], shifts[old] = lengths - 1, before[old] - 1
    coarse = np.flatnonzero(shifts > after)
    while len(coarse):
        shifts[coarse] -= 1
        encoder.write_flags(magnitudes[coarse] >> shifts[coarse] & 1, np.full(len(coarse), answers.PLAIN))
        coarse = coarse[shifts[coarse] > after[coarse]]
    state.shifts.ravel()[where] = after
    state.note_lengths(where[significant], lengths)


def _read(read: _Read, state: DecoderState, integers: np.ndarray, coded: _Coded) -> None:
    where, before, after, scales = coded
    flat = integers.reshape(-1)
    values, rows = flat.take(where), scales.copy()
    old = np.flatnonzero(values)
    rows[old] += _refining(np.abs(values[old]) >> before[old])
    symbols = read(rows, where)
    shifts, old = after.copy(), old[old < len(symbols)]
    shifts[len(symbols) :] = before[len(symbols) :]
    shifts[old] = before[old] - 1
    values[old] += np.sign(values[old]) * (symbols[old] > 0) << shifts[old]
    symbols[old] = 0

    growing = significant = np.flatnonzero(symbols)
    while len(growing := growing[shifts[growing] + 1 < before[growing]]):
        longer = read(_prefix(scales[growing]), where[growing])
        unfinished = growing[len(longer) :]
        shifts[unfinished], symbols[unfinished] = before[unfinished], 0
        growing = growing[np.flatnonzero(longer)]
        shifts[growing] += 1
    significant = significant[symbols[significant] > 0]
    values[significant] = (3 - 2 * symbols[significant]) << shifts[significant]
    state.note_lengths(where[significant], shifts[significant] + 1)

    coarse = changed = np.sort(np.concatenate([old, significant]))
    while len(coarse := coarse[shifts[coarse] > after[coarse]]):
        bits = read(np.full(len(coarse), answers.PLAIN), where[coarse])
        coarse = coarse[: len(bits)]
        shifts[coarse] -= 1
        values[coarse] += np.sign(values[coarse]) * (bits > 0) << shifts[coarse]
    flat[where[changed]], state.shifts.ravel()[where] = values[changed], shifts


def _refining(known_bits: np.ndarray) -> np.ndarray:
    return np.where(known_bits == 1, answers.SECOND, answers.LATER).astype(np.int16) * answers.SCALES


def _prefix(scales: np.ndarray) -> np.ndarray:
    return scales + answers.LONGER * answers.SCALES
