"""Writes and reads the answers to one batch of questions (docs/format.md).

Integers are int32 [h, w, 192]. In the decoder's, the bits that are not known yet are zero.
"""

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, StartDecoder, Tables
from sic_jax.errors import SicError
from sic_jax.exact.fixed_point import bit_lengths
from sic_jax.families.bitplane.adaptive import answers
from sic_jax.families.bitplane.adaptive.passes import Knowledge, Questions


def symbol_tables(frequencies: np.ndarray) -> Tables:
    """Each has three symbols: no, yes, and yes with a negative sign. Where there is no sign, the third means yes."""
    total = 1 << tables.PRECISION
    if frequencies.min() < 2 or frequencies.max() > total - 2:
        raise SicError("the model's tables for flags are not probability distributions")
    yes = np.append(frequencies.astype(np.int64), total // 2)
    negative = np.where(np.arange(len(yes)) // answers.SCALES == answers.BORN, yes // 2, 1)
    return Tables(np.stack([total - yes, yes - negative, negative], axis=1))


def write(encoder: Encoder, known: Knowledge, integers: np.ndarray, questions: Questions) -> None:
    where, before, after, scales = questions
    values = integers.ravel().take(where)
    magnitudes = np.abs(values)
    symbols, rows = (magnitudes >> after > 0).view(np.int8), scales.copy()
    old = np.flatnonzero(magnitudes >> before)
    symbols[old] = 0
    born = np.flatnonzero(symbols)
    symbols[born] += values[born] < 0
    symbols[old] = magnitudes[old] >> before[old] - 1 & 1
    rows[old] += _refining(magnitudes[old] >> before[old])
    encoder.write_flags(symbols, rows)

    lengths, shifts = bit_lengths(magnitudes[born]), after.copy()
    growing, reached = born, after[born] + 1
    while (room := reached < before[growing]).any():
        growing, reached = growing[room], reached[room]
        encoder.write_flags(longer := magnitudes[growing] >> reached > 0, _longer(scales[growing]))
        growing, reached = growing[longer], reached[longer] + 1
    shifts[born], shifts[old] = lengths - 1, before[old] - 1
    coarse = np.flatnonzero(shifts > after)
    while len(coarse):
        shifts[coarse] -= 1
        encoder.write_flags(magnitudes[coarse] >> shifts[coarse] & 1, np.full(len(coarse), answers.PLAIN))
        coarse = coarse[shifts[coarse] > after[coarse]]
    known.shifts.ravel()[where] = after
    known.note_lengths(where[born], lengths)


def read(decoder: Decoder | StartDecoder, known: Knowledge, integers: np.ndarray, questions: Questions) -> None:
    """If the symbols run out, each coefficient keeps what they have said about it."""
    where, before, after, scales = questions
    flat = integers.reshape(-1)
    values, rows = flat.take(where), scales.copy()
    old = np.flatnonzero(values)
    rows[old] += _refining(np.abs(values[old]) >> before[old])
    symbols = decoder.read_symbols(rows)
    shifts, old = after.copy(), old[old < len(symbols)]
    shifts[len(symbols) :] = before[len(symbols) :]
    shifts[old] = before[old] - 1
    values[old] += np.sign(values[old]) * (symbols[old] > 0) << shifts[old]
    symbols[old] = 0

    growing = born = np.flatnonzero(symbols)
    while len(growing := growing[shifts[growing] + 1 < before[growing]]):
        longer = decoder.read_symbols(_longer(scales[growing]))
        unfinished = growing[len(longer) :]
        shifts[unfinished], symbols[unfinished] = before[unfinished], 0
        growing = growing[np.flatnonzero(longer)]
        shifts[growing] += 1
    born = born[symbols[born] > 0]
    values[born] = (3 - 2 * symbols[born]) << shifts[born]
    known.note_lengths(where[born], shifts[born] + 1)

    coarse = changed = np.sort(np.concatenate([old, born]))
    while len(coarse := coarse[shifts[coarse] > after[coarse]]):
        bits = decoder.read_symbols(np.full(len(coarse), answers.PLAIN))
        coarse = coarse[: len(bits)]
        shifts[coarse] -= 1
        values[coarse] += np.sign(values[coarse]) * (bits > 0) << shifts[coarse]
    flat[where[changed]], known.shifts.ravel()[where] = values[changed], shifts


def _refining(known_bits: np.ndarray) -> np.ndarray:
    return np.where(known_bits == 1, answers.SECOND, answers.LATER).astype(np.int16) * answers.SCALES


def _longer(scales: np.ndarray) -> np.ndarray:
    return scales + answers.LONGER * answers.SCALES
