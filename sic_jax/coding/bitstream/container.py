"""The framing of a `.sic` file: a header, a base chunk, and one chunk per level (docs/reference/format.md)."""

import dataclasses
import itertools
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import IO

from sic_jax.coding.bitstream import inner_checks, parts
from sic_jax.errors import SicError, SicWarning

MAGIC = b"\x89SIC"
VERSION = 3  # The newest. A file is written in the oldest version that has its flags.
NO_MODEL = bytes(8)  # The fingerprint of a lossless file.
MODES = {1: "grey", 2: "grey and alpha", 3: "RGB", 4: "RGB and alpha"}

_HEADER = struct.Struct("<4sBBBBII8s")
HEADER_SIZE = _HEADER.size
_FLAGS_AT = 7
_HAS_PARTS, _OPAQUE, _DIVISIBLE, _LOSSLESS = 1, 2, 4, 8
_KNOWN_FLAGS = {2: _HAS_PARTS | _OPAQUE | _DIVISIBLE, 3: _HAS_PARTS | _OPAQUE | _DIVISIBLE | _LOSSLESS}
_FRAME = struct.Struct("<II")
# Lengths are stored times an odd number. No flipped bit keeps a multiple of it, so a damaged length is
# not mistaken for a file that was cut.
_LENGTH_FACTOR = 19
# A level that was shortened on purpose has its checksum inverted.
_SEAL = 0xFFFFFFFF


@dataclasses.dataclass(frozen=True)
class Header:
    width: int
    height: int
    planes: int  # A key of MODES.
    levels: int  # How many the model has. The file may hold fewer.
    fingerprint: bytes
    divisible: bool = False  # The model can use any byte prefix of a level after the first.
    opaque: bool = False  # The alpha plane is 255 everywhere, and is not stored.
    lossless: bool = False  # Its one level holds the pixels themselves.

    @property
    def has_alpha(self) -> bool:
        return self.planes in (2, 4)


@dataclasses.dataclass(frozen=True)
class Container:
    """The intact start of a file: the base chunk and at least one level."""

    header: Header
    base: bytes  # What follows the parts.
    levels: tuple[bytes, ...]  # The whole ones.
    stray_bytes: int = 0  # What a cut left behind of the next level's chunk.
    parts: Mapping[int, bytes] = dataclasses.field(default_factory=dict)
    partial: bytes = b""  # In a divisible file, the verified start of the next level's payload.

    @property
    def version(self) -> int:
        return _version(self._flags)

    @property
    def sizes(self) -> list[int]:
        """The size of the file up to the end of each whole level."""
        return list(itertools.accumulate(map(len, self._pieces())))[2 : 2 + len(self.levels)]

    def to_bytes(self) -> bytes:
        return b"".join(self._pieces())

    @property
    def _flags(self) -> int:
        header = self.header
        flags = _OPAQUE * header.opaque | _DIVISIBLE * header.divisible | _LOSSLESS * header.lossless
        return flags | _HAS_PARTS * bool(self.parts)

    def _pieces(self) -> Iterator[bytes]:
        """The header, then each chunk."""
        width, height, planes, levels, fingerprint, divisible, *_ = dataclasses.astuple(self.header)
        start = _HEADER.pack(MAGIC, self.version, planes, levels, self._flags, width, height, fingerprint)
        yield start
        checksum = zlib.crc32(start)
        payloads = [parts.pack(self.parts) + self.base, *self.levels, *filter(None, [self.partial])]
        for level, stored in enumerate(payloads):
            if divisible and level > 1:
                stored = inner_checks.add(stored, sum(map(len, payloads[1:level])), checksum)
            if len(stored) * _LENGTH_FACTOR >= 2**32:
                raise SicError(f"a level of {len(stored):,} bytes is more than the format can hold")
            checksum = zlib.crc32(stored, checksum)
            yield _FRAME.pack(len(stored) * _LENGTH_FACTOR, checksum ^ _SEAL * (level > len(self.levels))) + stored


def parse(data: bytes, level: int | None = None) -> Container:
    """Reads and checks all that the file holds, or exactly the first `level` levels; what follows those is not read.

    A lossless file's one level stands for every level of any model.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SicError(f"expected the bytes of a .sic file, got {type(data).__name__}")
    data = bytes(data)
    header = parse_header(data)
    if level is not None:
        check_level(level, 255 if header.lossless else header.levels)
        level = min(level, header.levels)
    chunks, partial, stray = _read_chunks(data, header, level or header.levels)
    found = len(chunks) - 1
    if found < 1:
        raise SicError("the file is cut short before the end of level 1")
    if level is not None and found < level:
        raise SicError(f"level {level} was asked for, but the file holds only {found}")
    if level is None and stray and found == header.levels:
        raise _unexpected(stray, found)
    held, base = parts.unpack(chunks[0]) if data[_FLAGS_AT] & _HAS_PARTS else ({}, chunks[0])
    return Container(header, base, tuple(chunks[1:]), stray if level is None else 0, held, partial)


def read_start(file: IO[bytes]) -> tuple[Header, Mapping[int, bytes]]:
    """Reads only as far as the header and the parts."""
    data = file.read(_HEADER.size + _FRAME.size)
    header = parse_header(data)
    if not data[_FLAGS_AT] & _HAS_PARTS:
        return header, {}
    chunks, _, _ = _read_chunks(data + file.read(_stored_length(data, _HEADER.size)), header, 0)
    if not chunks:
        raise SicError("the file is cut short before the end of level 1")
    return header, parts.unpack(chunks[0])[0]


def warn_if_cut(container: Container) -> None:
    """Tells the user when a file ends in the middle of a level, unless `truncate` ended it there."""
    if container.stray_bytes:
        found, total = len(container.levels), container.header.levels
        more = f" and {len(container.partial):,} bytes of the next" if container.partial else ""
        message = f"the file is cut short in level {found + 1}; using {found} of {total} levels{more}"
        warnings.warn(message, SicWarning, stacklevel=3)


def truncate(data: bytes, level: int | None = None, max_bytes: int | None = None) -> bytes:
    """The prefix that ends with `level`, or with the last whole level within `max_bytes`.

    A divisible file fills the rest of `max_bytes` with the start of its next level, sealed.
    """
    if max_bytes is None or max_bytes >= len(data):
        return parse(data, level).to_bytes()
    smallest = parse(data, 1).sizes[0]
    if max_bytes < smallest:
        raise SicError(f"level 1 alone takes {smallest:,} bytes, more than the {max_bytes:,} allowed")
    kept = parse(data[:max_bytes], level)
    if level is None and kept.header.divisible and kept.stray_bytes > _FRAME.size:
        # The seal must vouch only for verified bytes, so all of the next level is checked first.
        end = max_bytes - kept.stray_bytes
        longer = parse(data[: end + _FRAME.size + _stored_length(data, end)])
        following = (*longer.levels, longer.partial)[len(kept.levels)]
        length = inner_checks.capacity(kept.stray_bytes - _FRAME.size, sum(map(len, kept.levels)))
        kept = dataclasses.replace(kept, partial=following[:length])
    return kept.to_bytes()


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
    if planes not in MODES or flags & ~_KNOWN_FLAGS.get(version, 0):
        raise SicError("the file is damaged in its header, or uses a newer feature: if so, upgrade sic_jax")
    divisible, opaque, lossless = (bool(flags & flag) for flag in (_DIVISIBLE, _OPAQUE, _LOSSLESS))
    header = Header(width, height, planes, levels, fingerprint, divisible, opaque, lossless)
    if version != _version(flags) or 0 in (levels, width, height) or (opaque and not header.has_alpha):
        raise _damaged(0)
    if lossless and (levels, fingerprint, divisible) != (1, NO_MODEL, False):
        raise _damaged(0)
    return header


def _version(flags: int) -> int:
    return 3 if flags & _LOSSLESS else 2 if flags else 1


def _read_chunks(data: bytes, header: Header, last: int) -> tuple[list[bytes], bytes, int]:
    """The whole payloads up to level `last`, the verified start of the next, and how many bytes follow the whole."""
    chunks: list[bytes] = []
    position, checksum = _HEADER.size, zlib.crc32(data[: _HEADER.size])
    while (level := len(chunks)) <= last and position + _FRAME.size <= len(data):
        stored_length, stored_checksum = _FRAME.unpack_from(data, position)
        length, remainder = divmod(stored_length, _LENGTH_FACTOR)
        end = position + _FRAME.size + length
        stored, cut, divisible = data[end - length : end], end > len(data), header.divisible and level > 1
        payload = inner_checks.remove(stored, sum(map(len, chunks[1:])), checksum, cut=cut) if divisible else stored
        if remainder or payload is None:
            raise _damaged(level)
        if cut:
            return chunks, payload if divisible else b"", len(data) - position
        checksum = zlib.crc32(stored, checksum)
        if divisible and payload and stored_checksum == checksum ^ _SEAL:
            if end < len(data):
                raise _unexpected(len(data) - end, level - 1)
            return chunks, payload, 0
        if stored_checksum != checksum:
            raise _damaged(level)
        chunks.append(payload)
        position = end
    return chunks, b"", len(data) - position


def _stored_length(data: bytes, position: int) -> int:
    return int.from_bytes(data[position : position + 4], "little") // _LENGTH_FACTOR


def _unexpected(count: int, level: int) -> SicError:
    return SicError(f"the file has {count:,} unexpected bytes after its last level; ask for level {level}")


def _damaged(level: int) -> SicError:
    if level == 0:
        return SicError("the file is damaged in its header or base chunk")
    rest = f"; it still decodes up to level {level - 1}" if level > 1 else ""
    return SicError(f"the file is damaged in level {level}{rest}")
