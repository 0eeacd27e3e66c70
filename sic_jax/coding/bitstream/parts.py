"""The typed parts at the start of a version 2 file's base chunk (docs/reference/format.md)."""

from collections.abc import Mapping
from typing import NamedTuple

from sic_jax.errors import SicError

ALPHA, COLOUR, EXIF, XMP, RESOLUTION, MACHINE, REALISM = 1, 2, 128, 129, 130, 131, 132
# A reader that does not know a type from here on may skip it. One below changes the picture.
_FIRST_OPTIONAL = 128
_END = 0


class Kind(NamedTuple):
    name: str
    limit: int  # In bytes.


_KINDS = {
    ALPHA: Kind("alpha", 2**27),
    COLOUR: Kind("colour", 37),
    EXIF: Kind("EXIF", 2**22),
    XMP: Kind("XMP", 2**22),
    RESOLUTION: Kind("resolution", 8),
    MACHINE: Kind("machine", 128),
    REALISM: Kind("realism", 2),
}


def kind(number: int) -> Kind:
    return _KINDS.get(number, Kind(f"unknown {number}", 2**24))


def check_size(number: int, size: int) -> None:
    name, limit = kind(number)
    if size > limit:
        raise SicError(f"the {name} part has more than its limit of {limit:,} bytes")


def pack(parts: Mapping[int, bytes]) -> bytes:
    """The list of parts, or nothing if there are none."""
    pieces = []
    for number, content in sorted(parts.items()):
        check_size(number, len(content))
        pieces += [bytes([number]), _length_field(len(content)), content]
    return b"".join([*pieces, bytes([_END])]) if parts else b""


def unpack(data: bytes) -> tuple[dict[int, bytes], bytes]:
    """Reads a list from the start of `data`, and returns its parts with the bytes that follow it."""
    parts: dict[int, bytes] = {}
    position = 0
    while position < len(data) and (number := data[position]) != _END:
        if number < _FIRST_OPTIONAL and number not in _KINDS:
            raise SicError(f"the file needs a part of type {number}, which this version cannot read: upgrade sic_jax")
        length = 0
        for index, byte in enumerate(data[position + 1 : position + 5]):
            length |= (byte & 127) << 7 * index
            if byte < 128:
                break
        check_size(number, length)
        position += 1 + len(_length_field(length))
        parts[number] = data[position : position + length]
        position += length
    # One comparison finds a wrong order, a repeated type, a padded length, and a list that runs past the end.
    if not parts or pack(parts) != data[: position + 1]:
        raise SicError("the file is damaged: its checksums match, but no encoder writes such a list of parts")
    return parts, data[position + 1 :]


def _length_field(length: int) -> bytes:
    return bytes([length]) if length < 128 else bytes([length & 127 | 128]) + _length_field(length >> 7)
