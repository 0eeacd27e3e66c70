"""The range coder of docs/reference/format.md in plain Python, for platforms that constriction has no build for.

It has the part of constriction's interface that this package uses, and gives the same words. Nearly all of a photo's
symbols are the first of their table, so the loops do as little as they can for those.
"""

import bisect
import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

_TOTAL, _WORD, _FULL = 1 << 24, 1 << 32, (1 << 64) - 1


class Categorical:
    """Weights [N, S], each one less than its frequency. With `weights` [S], it is the table of a single symbol."""

    def __init__(self, weights: np.ndarray | None = None, *, perfect: bool) -> None:
        self.edges = [] if weights is None else [0, *np.cumsum(weights.astype(int) + 1).tolist()]

    def tables(self, weights: np.ndarray) -> tuple[list[int], Callable[[int], Sequence[int]]]:
        """The frequency of each table's first symbol, and a function that gives a table's running sums."""
        edges = np.zeros((weights.shape[1] + 1, count := len(weights)), np.int32)
        for symbol, column in enumerate(weights.T.astype(np.int32)):
            edges[symbol + 1] = edges[symbol] + column + 1
        flat = edges.ravel().data
        return edges[1].tolist(), lambda index: flat[index::count]

    def intervals(self, symbols: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each symbol starts in its table, and its frequency."""
        starts = np.zeros(len(symbols), np.int32)
        for symbol, column in enumerate(weights.T[:-1]):
            starts += (symbols > symbol) * (column.astype(np.int32) + 1)
        return starts, weights.take(np.arange(len(symbols)) * weights.shape[1] + symbols).astype(np.int32) + 1


class Uniform:
    """Sizes [N], which are powers of two."""

    def tables(self, sizes: np.ndarray) -> tuple[list[int], Callable[[int], Sequence[int]]]:
        steps = (_TOTAL // sizes).tolist()
        return steps, lambda index: range(0, _TOTAL + 1, steps[index])

    def intervals(self, symbols: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = _TOTAL // sizes
        return symbols * steps, steps


class RangeEncoder:
    def __init__(self) -> None:
        self._words: list[int] = []  # One may exceed 32 bits. Its carry is passed on at the end.
        self._low, self._range = 0, _FULL

    def encode(self, symbols: np.ndarray, family: Categorical | Uniform, parameters: np.ndarray) -> None:
        (starts, sizes), low, span = family.intervals(symbols, parameters), self._low, self._range
        # A negative size marks a symbol that moves `low`, so that the usual one passes a single test.
        moving = np.flatnonzero(symbols)
        sizes[moving] *= -1
        moves = iter(starts[moving].tolist())
        for size in sizes.tolist():
            span = (span >> 24) * size
            if span < _WORD:
                if size < 0:
                    low, span = low + span // size * next(moves), -span
                if span < _WORD:
                    self._words.append(low >> 32)
                    low, span = low % _WORD << 32, span << 32
        self._low, self._range = low, span

    def get_compressed(self) -> np.ndarray:
        if self._range == _FULL:
            return np.zeros(0, np.uint32)
        last = self._low + _WORD - 1 >> 32
        # A word of zeros follows if other words after the last could leave the range.
        words = [*self._words, last, *[0] * (last == self._low + self._range >> 32)]
        for index in range(len(words) - 1, 0, -1):
            carry, words[index] = divmod(words[index], _WORD)
            words[index - 1] += carry
        return np.array(words, np.uint32)


class RangeDecoder:
    def __init__(self, words: np.ndarray) -> None:
        self._words, self._read = words.tolist(), 0
        self._offset, self._range = self._word() << 32 | self._word(), _FULL

    def decode(self, family: Any, parameters: np.ndarray | None = None) -> Any:
        """int32 [N], or one symbol under a table of its own."""
        firsts, table = (family.edges[1:2], lambda _: family.edges) if parameters is None else family.tables(parameters)
        symbols, offset, span = [0] * len(firsts), self._offset, self._range
        for index, first in enumerate(firsts):
            unit = span >> 24
            span = unit * first
            if offset >= span:
                if (place := offset // unit) >= _TOTAL:
                    raise AssertionError("no encoder writes these words")
                edges = table(index)
                symbols[index] = symbol = bisect.bisect_right(edges, place) - 1
                offset -= unit * edges[symbol]
                span = unit * (edges[symbol + 1] - edges[symbol])
            if span < _WORD:
                offset, span = offset << 32 | self._word(), span << 32
        self._offset, self._range = offset, span
        return symbols[0] if parameters is None else np.array(symbols, np.int32)

    def maybe_exhausted(self) -> bool:
        return self._read >= len(self._words) and (self._range == _FULL or self._offset < 2 * _WORD - 1)

    def clone(self) -> Self:
        return copy.copy(self)

    def _word(self) -> int:
        self._read += 1
        return self._words[self._read - 1] if self._read <= len(self._words) else 0
