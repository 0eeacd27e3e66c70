"""Finds a JPEG's end, and tells one that lacks only its end marker, or is of a rare variant, from a cut one."""

import io
import re
from collections.abc import Iterator

from PIL import Image

_END = b"\xff\xd9"
# Not a stuffed zero, a restart or padding, so it has a length, or is the end.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_FRAMES, _PROGRESSIVE, _SCAN = (0xC0, 0xC1, 0xC2, 0xC9, 0xCA), (0xC2, 0xCA), 0xDA
_LOSSLESS, _RARE = 0xC3, {0xF7: "JPEG-LS", **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF), "hierarchical JPEG")}
# Bits for a decoder that wants more, also after whichever restart marker it expects.
_FILLINGS = [
    b"".join(bits + bytes([0xFF, 0xD0 + number]) for number in range(8)) + bits
    for bits in (b"\xa5\x5a\xc3\x3c" * 8, b"\x5b\xe6\x97\x2d" * 8)
]
# A copy that stopped early may be filled up with zeros, which are valid data.
_ZEROS = 256


def mended(data: bytes) -> bytes | None:
    """The file with its end marker, or None if it has one. Raises `ValueError` if pixels are missing too."""
    if data.endswith(_END) or (missing := _missing_coefficients(data)) is None:
        return None
    if data.endswith(bytes(_ZEROS)):
        data = data.rstrip(b"\0")
        data += b"\0" * data.endswith(b"\xff")
    data = data.removesuffix(b"\xff")
    # libjpeg makes up what a scan lacks. The scan is whole if no pixel depends on what follows it.
    pixels = _pixels(data + _END)
    if missing or any(_pixels(data + filling + _END) != pixels for filling in _FILLINGS):
        raise ValueError("it is cut short, and lacks pixels")
    return data + _END


def rare_variant(data: bytes) -> str | None:
    """The name of a whole file's variant, if Pillow has no decoder for it."""
    for marker, content in _segments(data):
        if marker in _RARE:
            return f"a {_RARE[marker]}"
        if marker in (*_FRAMES, _LOSSLESS):
            return f"a {content[0]}-bit JPEG" if content[:1] not in (b"", b"\x08") else None
    return None


def trailer(data: bytes) -> bytes:
    """What follows the first picture's end marker."""
    position = 0
    while found := _MARKER.search(data, position):
        if found[0] == _END:
            return data[found.end() :]
        position = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
    return b""


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while found := _MARKER.search(data, position):
        position = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
        yield found[0][1], data[found.end() + 2 : position]


def _missing_coefficients(data: bytes) -> set[tuple[int, int]] | None:
    """Each component's coefficients whose last bit is in no scan, or None if the end marker is there."""
    missing: set[tuple[int, int]] = set()
    progressive = False
    for marker, content in _segments(data):
        if marker == _END[1]:
            return None
        if marker in _FRAMES:
            missing, progressive = {(each, k) for each in content[6:18:3] for k in range(64)}, marker in _PROGRESSIVE
        elif marker == _SCAN and len(content) >= 6:
            first, last, bits = content[-3:] if progressive else (0, 63, 0)
            if bits & 15 == 0:
                missing -= {(each, k) for each in content[1:-3][:8:2] for k in range(first, last + 1)}
    return missing


def _pixels(data: bytes) -> bytes:
    with Image.open(io.BytesIO(data), formats=["JPEG"]) as picture:
        return picture.tobytes()
