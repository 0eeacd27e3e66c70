"""Files that hold their pixels exactly, as tiles of lossless WebP (docs/reference/format.md). They need no model."""

import itertools
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from sic_jax.coding.bitstream import webp
from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.scheme import Latents, Rendering, Scheme, Side
from sic_jax.errors import SicError

_TILE = 4096
_LENGTH = struct.Struct("<I")
# By how much WebP's full effort may beat its quickest. It finds the repeats in text and graphics, and little in photos.
_GAIN_ON_GRAPHICS, _GAIN_ON_PHOTOS = 8, 2


class LosslessScheme(Scheme):
    """Its latents are the pixels."""

    def __init__(self) -> None:
        self.arch = Architecture()

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        yield b""
        streams = [webp.encode(rgb[tile]) for tile in _tiles(*rgb.shape[:2])]
        yield b"".join(_LENGTH.pack(len(stream)) + stream for stream in streams)

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        (payload,), tiles, streams, end = chunks, _tiles(height, width), [], 0
        for _ in tiles:
            start = end + _LENGTH.size
            end = start + int.from_bytes(payload[end:start], "little")
            streams.append(payload[start:end])
        if base or end != len(payload) or not all(streams):
            raise _damaged()
        rgb = np.empty((height, width, 3), np.uint8)
        for tile, stream in zip(tiles, streams, strict=True):
            if (found := webp.decode(stream, *rgb[tile].shape[:2])) is None:
                raise _damaged()
            rgb[tile] = found
        return Latents(rgb, rgb, 8 * len(payload))

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        return latents.y.copy()


SCHEME = LosslessScheme()


def may_fit(rgb: np.ndarray, size: int) -> bool:
    """Whether a lossless file of `size` bytes is within reach. It costs a few percent of a lossy encoding."""
    rows = rgb[::7]
    flat = (rows[:, 1:] == rows[:, :-1]).all(axis=-1)
    limit = size * (_GAIN_ON_GRAPHICS if 2 * flat.sum() >= flat.size else _GAIN_ON_PHOTOS)
    totals = itertools.accumulate(len(webp.encode(rgb[tile], quick=True)) for tile in _tiles(*rgb.shape[:2]))
    return all(total <= limit for total in totals)


def _tiles(height: int, width: int) -> list[tuple[slice, slice]]:
    corners = itertools.product(range(0, height, _TILE), range(0, width, _TILE))
    return [(slice(top, top + _TILE), slice(left, left + _TILE)) for top, left in corners]


def _damaged() -> SicError:
    return SicError("the file is damaged: its checksums match, but its lossless pixels cannot be read")
