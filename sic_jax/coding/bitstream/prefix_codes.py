"""Canonical Huffman codes, for payloads of a few bits, where a range coder's last word would be most of the cost."""

import heapq

import numpy as np

from sic_jax.errors import SicError

_LONGEST = 255


def code_lengths(probabilities: np.ndarray) -> np.ndarray:
    """Huffman's code lengths for at least two symbols."""
    heap = [(weight, [symbol]) for symbol, weight in enumerate(probabilities.tolist())]
    heapq.heapify(heap)
    lengths = np.zeros(len(heap), np.int32)
    while len(heap) > 1:
        (first, these), (second, those) = heapq.heappop(heap), heapq.heappop(heap)
        lengths[these + those] += 1
        heapq.heappush(heap, (first + second, these + those))
    return lengths


class PrefixCode:
    """Words are strings of 0 and 1. They count upwards through the symbols, sorted by length and then by number."""

    def __init__(self, lengths: np.ndarray) -> None:
        sizes: list[int] = lengths.tolist()
        if not all(0 < n <= _LONGEST for n in sizes) or sum(1 << _LONGEST - n for n in sizes) != 1 << _LONGEST:
            raise SicError("the model's code lengths are not those of a complete prefix code")
        self.words, start = [""] * len(sizes), 0
        for symbol in sorted(range(len(sizes)), key=sizes.__getitem__):
            self.words[symbol] = f"{start >> _LONGEST - sizes[symbol]:0{sizes[symbol]}b}"
            start += 1 << _LONGEST - sizes[symbol]
        self._symbols = {word: symbol for symbol, word in enumerate(self.words)}

    def read(self, bits: str, start: int) -> tuple[int, int]:
        """The symbol whose word begins at `start`, and where that word ends."""
        for end in range(start + 1, min(len(bits), start + _LONGEST) + 1):
            if (symbol := self._symbols.get(bits[start:end])) is not None:
                return symbol, end
        raise SicError("the file is damaged: its checksums match, but its code ends early")


def pack(bits: str) -> bytes:
    """The first bit becomes the highest of the first byte. The last byte is filled with zeros."""
    return int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8))


def unpack(data: bytes) -> str:
    return f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""
