"""Writes and reads the binary decisions of one batch (docs/reference/format.md).

Integers are int32 [h, w, C], like the state's shifts. In the decoder's, the bits that are not known yet are zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, StartDecoder, Tables
from sic_jax.coding.exact.fixed_point import bit_lengths
from sic_jax.errors import SicError
from sic_jax.models.photo import decisions
from sic_jax.models.photo.bands import CHANNELS
from sic_jax.models.photo.passes import Batch, DecoderState

_TOTAL = 1 << tables.PRECISION
# A coefficient is skipped if a yes is rarer than the first. In a coded block, that is about as likely as the second.
_SKIPPED, _RAISED = _TOTAL >> 10, _TOTAL >> 5

# Gives the symbols under some tables, or as many as there are. It is also told their coefficients' places in the batch.
_Read = Callable[[np.ndarray, np.ndarray], np.ndarray]


class _Coded(NamedTuple):
    """Each array has an entry for each coefficient that has a symbol."""

    among: np.ndarray  # Its flat place in the batch.
    scales: np.ndarray


class BatchCoder:
    """Four coefficients in five are skipped. A coded-block flag says whether any of those is significant after all."""

    def __init__(self, frequencies: np.ndarray) -> None:
        if frequencies.min() < 2 or frequencies.max() > _TOTAL - 2:
            raise SicError("the model's tables for flags are not probability distributions")
        # The symbols are no, yes, and yes with a negative sign. Where there is no sign, the third means yes.
        yes = np.append(frequencies.astype(np.int64), [_TOTAL // 2, _SKIPPED])
        negative = np.where(np.arange(len(yes)) // decisions.SCALES == decisions.SIGNIFICANCE, yes // 2, 1)
        self.tables = Tables(np.stack([_TOTAL - yes, yes - negative, negative], axis=1))
        self._skipped, self._raised = (
            int(np.sum(frequencies[decisions.SIGNIFICANCE] < each)) for each in (_SKIPPED, _RAISED)
        )

    def write(
        self, encoder: Encoder, state: DecoderState, integers: np.ndarray, lengths: np.ndarray, batch: Batch
    ) -> None:
        """`lengths` are the integers' numbers of bits."""
        skipped = self._find_skipped(batch)
        reached = lengths.reshape(-1, CHANNELS)[batch.blocks, : skipped.shape[1]] > batch.after
        encoder.write_flags(flagged := (skipped & reached).any(axis=1), np.full(len(skipped), decisions.CODED_BLOCK))
        _write(encoder, state, integers, batch, self._coded(batch, skipped, flagged))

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

        def read(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
            count = len(symbols := decoder.read_symbols(rows))
            if bits is not None:
                blocks = batch.blocks[among[:count] // batch.after.shape[1]]
                np.add.at(bits.reshape(-1), blocks, self.tables.bits[rows[:count], symbols])
            return symbols

        firsts = np.arange(0, batch.after.size, batch.after.shape[1])
        flagged = read(np.full(len(firsts), decisions.CODED_BLOCK), firsts) > 0
        if len(flagged) == len(firsts):
            _read(read, state, integers, batch, self._coded(batch, self._find_skipped(batch), flagged))

    def _find_skipped(self, batch: Batch) -> np.ndarray:
        skipped = batch.scales < self._skipped
        skipped &= batch.zero
        skipped &= batch.after < batch.before
        return skipped

    def _coded(self, batch: Batch, skipped: np.ndarray, flagged: np.ndarray) -> _Coded:
        """All that the pass codes, but for the skipped coefficients of the blocks that are not flagged."""
        if len(chosen := flagged.nonzero()[0]):
            batch.scales[chosen] = np.where(skipped[chosen], self._raised, batch.scales[chosen])
            skipped[chosen] = False
        among = np.flatnonzero((batch.after < batch.before) ^ skipped)
        return _Coded(among, batch.scales.take(among).clip(0, decisions.SCALES - 1))


def _write(encoder: Encoder, state: DecoderState, integers: np.ndarray, batch: Batch, coded: _Coded) -> None:
    among, scales = coded
    where, before, after = state.places(batch, among), batch.before.take(among), batch.after.take(among)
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
        encoder.write_flags(magnitudes[coarse] >> shifts[coarse] & 1, np.full(len(coarse), decisions.BYPASS))
        coarse = coarse[shifts[coarse] > after[coarse]]
    state.note_shifts(batch.blocks, np.minimum(batch.before, batch.after))
    state.note_lengths(where[significant], lengths)


def _read(read: _Read, state: DecoderState, integers: np.ndarray, batch: Batch, coded: _Coded) -> None:
    """Most symbols say that a coefficient stays zero, so the steps after the first touch only the others."""
    (among, scales), flat = coded, integers.reshape(-1)
    old = (~batch.zero.take(among)).nonzero()[0]
    refined = among.take(old)
    values, shifts, rows = flat.take(state.places(batch, refined)), batch.before.take(refined), scales.copy()
    rows[old] += _refining(np.abs(values) >> shifts)
    symbols = read(rows, among)
    unread, count = among[len(symbols) :], old.searchsorted(len(symbols))
    old, refined, values, shifts = old[:count], refined[:count], values[:count], shifts[:count] - 1
    values += np.sign(values) * (symbols.take(old) > 0) << shifts
    symbols[old] = 0

    new = (symbols > 0).nonzero()[0]
    significant, signs = among.take(new), 3 - 2 * symbols.take(new)
    lengths = _read_lengths(read, batch, significant, scales.take(new))
    if not lengths.all():
        unread = np.append(unread, significant[lengths == 0])
        significant, signs, lengths = (each[lengths > 0] for each in (significant, signs, lengths))
    changed, shifts = np.concatenate([refined, significant]), np.concatenate([shifts, lengths - 1])
    values, where = np.concatenate([values, signs << lengths - 1]), state.places(batch, changed)
    state.note_lengths(where[count:], lengths)

    after = batch.after.take(changed)
    coarse = (shifts > after).nonzero()[0]
    coarse = coarse[changed[coarse].argsort(kind="stable")]  # The default sort goes wrong under QEMU's AVX2.
    while len(coarse):
        bits = read(np.full(len(coarse), decisions.BYPASS), changed[coarse])
        coarse = coarse[: len(bits)]
        shifts[coarse] -= 1
        values[coarse] += np.sign(values[coarse]) * (bits > 0) << shifts[coarse]
        coarse = coarse[shifts[coarse] > after[coarse]]
    flat[where] = values
    all_shifts = np.minimum(batch.before, batch.after)
    all_shifts.reshape(-1)[changed], all_shifts.reshape(-1)[unread] = shifts, batch.before.take(unread)
    state.note_shifts(batch.blocks, all_shifts)


def _read_lengths(read: _Read, batch: Batch, among: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Of coefficients that have just become significant. One whose symbols run out gets 0."""
    lengths, before = batch.after.take(among) + 1, batch.before.take(among)
    growing = (lengths < before).nonzero()[0]
    while len(growing):
        longer = read(_prefix(scales[growing]), among[growing])
        lengths[growing[len(longer) :]] = 0
        growing = growing[longer.nonzero()[0]]
        lengths[growing] += 1
        growing = growing[lengths[growing] < before[growing]]
    return lengths


def _refining(known_bits: np.ndarray) -> np.ndarray:
    return (
        np.where(known_bits == 1, decisions.FIRST_REFINEMENT, decisions.LATER_REFINEMENT).astype(np.int16)
        * decisions.SCALES
    )


def _prefix(scales: np.ndarray) -> np.ndarray:
    return scales + decisions.PREFIX * decisions.SCALES
