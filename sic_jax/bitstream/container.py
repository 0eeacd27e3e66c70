"""The framing of a `.sic` file: a header, a base chunk, and one chunk per level (docs/format.md)."""

import dataclasses
import itertools
import struct
import warnings
import zlib

from sic_jax.errors import SicError, SicWarning

MAGIC = b"\x89SIC"
VERSION = 1
MODES = {1: "grey", 2: "grey and alpha", 3: "RGB", 4: "RGB and alpha"}

_HEADER = struct.Struct("<4sBBBBII8s")
HEADER_SIZE = _HEADER.size
_FRAME = struct.Struct("<II")
# Lengths are stored times an odd number. No flipped bit keeps a multiple of it, so a damaged length is
# not mistaken for a file that was cut.
_LENGTH_FACTOR = 19


@dataclasses.dataclass(frozen=True)
class Header:
    width: int
    height: int
    planes: int  # A key of MODES.
    levels: int  # How many the model has. The file may hold fewer.
    fingerprint: bytes


@dataclasses.dataclass(frozen=True)
class Container:
    """The intact start of a file: the base chunk and at least one level."""

    header: Header
    base: bytes
    levels: tuple[bytes, ...]
    stray_bytes: int = 0  # The part of the next level that a cut left behind.

    @property
    def sizes(self) -> list[int]:
        """The size of the file up to the end of each level."""
        chunks = (_FRAME.size + len(chunk) for chunk in (self.base, *self.levels))
        return list(itertools.accumulate(chunks, initial=_HEADER.size))[2:]

    def to_bytes(self) -> bytes:
        header = self.header
        parts = [
            _HEADER.pack(
                MAGIC,
                VERSION,
                header.planes,
                header.levels,
                0,
                header.width,
                header.height,
                header.fingerprint,
            )
        ]
        checksum = zlib.crc32(parts[0])
        for chunk in (self.base, *self.levels):
            if len(chunk) * _LENGTH_FACTOR >= 2**32:
                raise SicError(f"a level of {len(chunk):,} bytes is more than the format can hold")
            checksum = zlib.crc32(chunk, checksum)
            parts += [_FRAME.pack(len(chunk) * _LENGTH_FACTOR, checksum), chunk]
        return b"".join(parts)


def parse(data: bytes, level: int | None = None) -> Container:
    """Reads and checks every whole level, or exactly the first `level`; what follows those is not read."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SicError(f"expected the bytes of a .sic file, got {type(data).__name__}")
    data = bytes(data)
    header = parse_header(data)
    if level is not None:
        check_level(level, header.levels)
    chunks: list[bytes] = []
    position, checksum = _HEADER.size, zlib.crc32(data[: _HEADER.size])
    while len(chunks) <= (level or header.levels) and position + _FRAME.size <= len(data):
        stored_length, stored_checksum = _FRAME.unpack_from(data, position)
        length, remainder = divmod(stored_length, _LENGTH_FACTOR)
        if remainder:
            raise _damaged(len(chunks))
        chunk = data[position + _FRAME.size : position + _FRAME.size + length]
        if len(chunk) < length:
            break
        checksum = zlib.crc32(chunk, checksum)
        if checksum != stored_checksum:
            raise _damaged(len(chunks))
        chunks.append(chunk)
        position += _FRAME.size + length

    found, stray = len(chunks) - 1, len(data) - position
    if found < 1:
        raise SicError("the file is cut short before the end of level 1")
    if level is not None and found < level:
        raise SicError(f"level {level} was asked for, but the file holds only {found}")
    if level is None and stray and found == header.levels:
        raise SicError(f"the file has {stray:,} unexpected bytes after its last level; ask for level {found}")
    return Container(header, chunks[0], tuple(chunks[1:]), stray if level is None else 0)


def warn_if_cut(container: Container) -> None:
    """Tells the user when a file ends in the middle of a level."""
    if container.stray_bytes:
        found, total = len(container.levels), container.header.levels
        message = f"the file is cut short in level {found + 1}; using {found} of {total} levels"
        warnings.warn(message, SicWarning, stacklevel=3)


def truncate(data: bytes, level: int | None = None, max_bytes: int | None = None) -> bytes:
    """The prefix that ends with `level`, or with the last whole level within `max_bytes`."""
    if max_bytes is not None and max_bytes < len(data):
        smallest = parse(data, 1).sizes[0]
        if max_bytes < smallest:
            raise SicError(f"level 1 alone takes {smallest:,} bytes, more than the {max_bytes:,} allowed")
        data = data[:max_bytes]
    return data[: parse(data, level).sizes[-1]]


def check_level(level: int, levels: int) -> None:
    """Refuses anything but a whole number from 1 to `levels`."""
    if isinstance(level, bool) or not hasattr(level, "__index__") or not 1 <= level <= levels:
        raise SicError(f"the level must be a whole number from 1 to {levels}, got {level!r}")


def parse_header(data: bytes) -> Header:
    if not data:
        raise SicError("the file is empty")
    if not MAGIC.startswith(data[: len(MAGIC)]):
        raise SicError("this is not a .sic file")
    if len(data) < _HEADER.size:
        raise SicError("the file is cut short in its header")
    _, version, planes, levels, flags, width, height, fingerprint = _HEADER.unpack_from(data)
    if version > VERSION:
        raise SicError(f"the file has format version {version}, and this reads up to {VERSION}: upgrade sic_jax")
    if version < 1 or 0 in (planes, levels, width, height):
        raise _damaged(0)
    if planes not in MODES or flags:
        raise SicError("the file is damaged in its header, or uses a newer feature: if so, upgrade sic_jax")
    return Header(width, height, planes, levels, fingerprint)


def _damaged(level: int) -> SicError:
    if level == 0:
        return SicError("the file is damaged in its header or base chunk")
    rest = f"; it still decodes up to level {level - 1}" if level > 1 else ""
    return SicError(f"the file is damaged in level {level}{rest}")
