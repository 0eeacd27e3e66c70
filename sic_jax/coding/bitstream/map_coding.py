"""Lossless coding of a map of classes with an adaptive context model (docs/reference/format.md).

A class nearly always repeats a neighbour's. So each position decides "is it this neighbour's?" for each different
neighbour in turn, and how often each way was taken is counted for each pattern of equal neighbours.
"""

import functools
import math
import struct
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from sic_jax.coding.bitstream import coder
from sic_jax.coding.bitstream.tables import PRECISION
from sic_jax.errors import SicError

_LENGTH = struct.Struct("<I")
_WORD = np.dtype("<u4")
_SPARE = (1 << PRECISION) - 2
# Probabilities are rounded to this many steps, so that the coder's tables can be built once.
_STEPS = 4096

# Settles one binary decision, given the chance of a yes in steps and, when encoding, its value.
Decide = Callable[[int, bool], bool]


def pack(labels: np.ndarray, classes: int) -> bytes:
    """uint8 [h, w] to the number of words that follow, and the words."""
    chances: list[int] = []
    decisions: list[bool] = []

    def decide(chance: int, decision: bool) -> bool:
        chances.append(chance)
        decisions.append(decision)
        return decision

    _walk(labels.tolist(), classes, decide)
    encoder = coder.RangeEncoder()
    encoder.encode(np.array(decisions, np.int32), coder.Categorical(perfect=False), _weights(np.array(chances)))
    words = encoder.get_compressed().astype(_WORD)
    return _LENGTH.pack(len(words)) + words.tobytes()


def unpack(data: bytes, height: int, width: int, classes: int) -> tuple[np.ndarray, bytes]:
    """Reads a map from the start of `data`, and returns it with the bytes that follow it."""
    end = _LENGTH.size + _WORD.itemsize * int.from_bytes(data[: _LENGTH.size], "little")
    if end > len(data):
        raise _damaged()
    decoder = coder.RangeDecoder(np.frombuffer(data[_LENGTH.size : end], _WORD).astype(np.uint32))
    # As in `range_coding.Decoder`, the decisions may take no more bits than there are.
    bits_left = 8.0 * (end - _LENGTH.size) + 1

    def decide(chance: int, _: bool) -> bool:
        nonlocal bits_left
        table, bits = _table(chance)
        bits_left -= bits[decision := decoder.decode(table)]
        if bits_left < 0:
            raise _damaged()
        return bool(decision)

    rows = [[0] * width for _ in range(height)]
    try:
        _walk(rows, classes, decide)
    except AssertionError as error:  # How the coder reports data that no encoder could have written.
        raise _damaged() from error
    return np.array(rows, np.uint8), data[end:]


def _walk(rows: list[list[int]], classes: int, decide: Decide) -> None:
    """Takes every decision in order, and writes each position's class into `rows`."""
    counts: defaultdict[tuple[object, ...], list[int]] = defaultdict(lambda: [1, 1])

    def code(context: tuple[object, ...], decision: bool) -> bool:
        seen = counts[context]
        decision = decide(max(_STEPS * seen[1] // (seen[0] + seen[1]), 1), decision)
        seen[decision] += 2
        return decision

    for r, row in enumerate(rows):
        above = rows[r - 1]
        for c, value in enumerate(row):
            west = row[c - 1] if c else above[0] if r else 0
            north = above[c] if r else west
            north_east = above[c + 1] if r and c + 1 < len(row) else north
            north_west = above[c - 1] if r and c else north
            pattern = (west == north, north == north_east, west == north_west, north == north_west)
            for rank, candidate in enumerate(dict.fromkeys((west, north, north_east))):
                if code((pattern, rank), value == candidate):
                    row[c] = candidate
                    break
            else:
                node = 1  # The class's bits, highest first, each in the context of those before it.
                for shift in reversed(range(bits := (classes - 1).bit_length())):
                    node = 2 * node + code((node,), bool(value >> shift & 1))
                row[c] = node - (1 << bits)
                if row[c] >= classes:
                    raise _damaged()


@functools.cache
def _table(chance: int) -> tuple[object, tuple[float, float]]:
    """With the bits that a no and a yes take."""
    bits = math.log2(_STEPS / (_STEPS - chance)), math.log2(_STEPS / chance)
    return coder.Categorical(_weights(np.array(chance)), perfect=False), bits


def _weights(chances: np.ndarray) -> np.ndarray:
    """constriction scales weights to total 2²⁴ − 2 and adds one to each, so these give `chance` · 4096 exactly."""
    yes = chances * ((1 << PRECISION) // _STEPS) - 1
    return np.stack([_SPARE - yes, yes], axis=-1).astype(np.float64)


def _damaged() -> SicError:
    return SicError("the file is damaged: its checksums match, but its map cannot be read")
