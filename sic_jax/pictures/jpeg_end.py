"""Tells a JPEG that lacks only its end marker from one that lacks pixels."""

import io
import re

from PIL import Image

_END = b"\xff\xd9"
# Not a stuffed zero, a restart or padding, so it has a length, or is the end.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_FRAMES, _PROGRESSIVE, _SCAN = (0xC0, 0xC1, 0xC2, 0xC9, 0xCA), (0xC2, 0xCA), 0xDA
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


def _missing_coefficients(data: bytes) -> set[tuple[int, int]] | None:
    """Each component's coefficients whose last bit is in no scan, or None if the end marker is there."""
    missing: set[tuple[int, int]] = set()
    position, progressive = 0, False
    while found := _MARKER.search(data, position):
        if found[0] == _END:
            return None
        position = found.end() + int.from_bytes(data[found.end() : found.end() + 2])
        marker, content = found[0][1], data[found.end() + 2 : position]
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
