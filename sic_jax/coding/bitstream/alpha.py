"""A file's alpha plane (docs/reference/format.md): opaque, deflated in the base chunk, or a part in lossless WebP."""

import dataclasses
import zlib
from collections.abc import Callable

import numpy as np
from PIL import Image

from sic_jax.coding.bitstream import parts, webp
from sic_jax.coding.bitstream.container import Container
from sic_jax.errors import SicError

# A part's first byte is 0 for the exact plane, and otherwise 1 more than the number of times that it was halved.
_EXACT = b"\0"
MOST_HALVINGS = 4
# A few bytes are not worth a version that older readers refuse.
_WORTHWHILE = 16


def attach(file: Container, plane: np.ndarray) -> Container:
    """Adds uint8 [H, W] to a file that has none yet, exactly and in the smallest form."""
    if plane.min() == 255:
        return dataclasses.replace(file, header=dataclasses.replace(file.header, opaque=True))
    deflated = pack(plane)
    if max(plane.shape) <= webp.LARGEST_SIDE and len(part := _EXACT + webp.encode(plane)) + _WORTHWHILE < len(deflated):
        return dataclasses.replace(file, parts={**file.parts, parts.ALPHA: part})
    return dataclasses.replace(file, base=deflated + file.base)


def detach(file: Container) -> tuple[np.ndarray | None, Container]:
    """The plane, if there is one, and the file without it."""
    read, rest = split(file)
    return read(), rest


def split(file: Container) -> tuple[Callable[[], np.ndarray | None], Container]:
    """Like `detach`, but a plane that may take far more memory than its bytes is read only when it is called for."""
    header, others = file.header, dict(file.parts)
    part, size = others.pop(parts.ALPHA, None), (header.height, header.width)
    if part is not None and (header.opaque or not header.has_alpha):
        raise _damaged()
    if not header.has_alpha:
        return lambda: None, file
    if header.opaque:
        return lambda: np.full(size, 255, np.uint8), file
    if part is not None:
        return lambda: from_part(part, *size), dataclasses.replace(file, parts=others)
    plane, base = unpack(file.base, *size)
    return lambda: plane, dataclasses.replace(file, base=base)


def is_coarsened(file: Container) -> bool:
    return file.parts.get(parts.ALPHA, _EXACT)[:1] != _EXACT


def coarse_part(plane: np.ndarray, halvings: int, values: int) -> bytes:
    """A part with a smaller plane of that many evenly spaced values, of which 0 and 255 are two."""
    steps = np.rint(np.rint(np.arange(256) * (values - 1) / 255) * 255 / (values - 1)).astype(np.uint8)
    small = np.array(Image.fromarray(plane).reduce(2**halvings))
    if halvings == 1:  # What is clear or solid stays so. At smaller sizes, that would leave a step at a soft edge.
        clear, solid = _reaches(plane == 0), _reaches(plane == 255)
        small[clear & ~solid], small[solid & ~clear] = 0, 255
    return bytes([1 + halvings]) + webp.encode(steps[small])


def from_part(part: bytes, height: int, width: int) -> np.ndarray:
    if not part or (halvings := max(part[0] - 1, 0)) > MOST_HALVINGS:
        raise _damaged()
    if (colours := webp.decode(part[1:], -(-height >> halvings), -(-width >> halvings))) is None:
        raise _damaged()
    plane = colours[..., 1].copy()
    for _ in range(halvings):
        plane = _doubled(_doubled(plane).T).T
    return plane[:height, :width]


def pack(alpha: np.ndarray) -> bytes:
    """uint8 [H, W] to a zlib stream of the differences along each row."""
    return zlib.compress(np.diff(alpha, axis=1, prepend=np.uint8(0)).tobytes(), 9)


def unpack(data: bytes, height: int, width: int) -> tuple[np.ndarray, bytes]:
    """Reads a plane from the start of `data`, and returns it with the bytes that follow it."""
    stream = zlib.decompressobj()
    try:
        differences = stream.decompress(data, height * width + 1)
    except zlib.error:
        differences = b""
    if len(differences) != height * width or not stream.eof:
        raise _damaged()
    rows = np.frombuffer(differences, np.uint8).reshape(height, width)
    return np.cumsum(rows, axis=1, dtype=np.uint8), stream.unused_data


def _reaches(marked: np.ndarray) -> np.ndarray:
    """Whether each value of a halved plane has a share in a marked pixel, once it is doubled again."""
    for _ in range(2):
        rows = np.pad(marked, ((1, 1 + len(marked) % 2), (0, 0)))
        marked = (rows[:-3:2] | rows[1:-2:2] | rows[2:-1:2] | rows[3::2]).T
    return marked


def _doubled(plane: np.ndarray) -> np.ndarray:
    """Twice the rows, by linear interpolation."""
    rows = np.pad(plane, ((1, 1), (0, 0)), "edge").astype(np.uint16)
    own = 3 * rows[1:-1] + 2
    return (np.stack([own + rows[:-2], own + rows[2:]], 1) >> 2).astype(np.uint8).reshape(-1, plane.shape[1])


def _damaged() -> SicError:
    return SicError("the file is damaged: its alpha plane cannot be read")
