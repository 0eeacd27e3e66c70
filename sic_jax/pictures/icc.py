"""Writes ICC profiles of three primaries and a curve, and reads the few tags that Pillow does not show."""

import re
import struct

import numpy as np

from sic_jax.pictures import spaces

_HEADER_SIZE = 128
_COLORANT_TAGS = (b"rXYZ", b"gXYZ", b"bXYZ")
_CURVE_TAGS = (b"rTRC", b"gTRC", b"bTRC")
_SRGB_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)


def profile(space: spaces.Space, curves: np.ndarray | None = None) -> bytes:
    """A version 4 display profile. `curves` [N] or [3, N], the light at evenly spaced values, replaces the space's."""
    if curves is None:
        numbers = (space.gamma,) if space.gamma else _SRGB_CURVE
        fixed = (round(number * spaces.ONE) for number in numbers)
        shapes = [struct.pack(f">4s4xH2x{len(numbers)}i", b"para", 0 if space.gamma else 3, *fixed)] * 3
    else:
        tables = np.broadcast_to(np.rint(np.clip(curves, 0, 1) * 65535), (3, curves.shape[-1]))
        shapes = [struct.pack(">4s4xI", b"curv", len(table)) + table.astype(">u2").tobytes() for table in tables]
    points = [spaces.D50, *np.reshape(space.colorants, (3, 3))]
    tags = {b"desc": _text(space.name), b"cprt": _text("No copyright")}
    for name, point in zip((b"wtpt", *_COLORANT_TAGS), points, strict=True):
        tags[name] = struct.pack(">4s4x3i", b"XYZ ", *point)
    tags.update(zip(_CURVE_TAGS, shapes, strict=True))

    table, body, start = struct.pack(">I", len(tags)), b"", _HEADER_SIZE + 4 + 12 * len(tags)
    for name, content in tags.items():
        table += struct.pack(">4sII", name, start + len(body), len(content))
        body += content + bytes(-len(content) % 4)
    fields = (start + len(body), 0x04300000, b"mntrRGB XYZ ", 2025, 1, 1, b"acsp", *spaces.D50)
    return struct.pack(">I4xI12s3H6x4s28x3i48x", *fields) + table + body


def model(data: bytes) -> bytes:
    """What a profile describes: b"RGB ", b"GRAY", b"CMYK" and so on."""
    return data[16:20]


def colorants(data: bytes) -> spaces.Colorants | None:
    """A profile's primaries, unless it converts by tables."""
    tags = _tags(data)
    if b"A2B0" in tags or any(len(tags.get(name, b"")) < 20 for name in _COLORANT_TAGS):
        return None
    found = tuple(value for name in _COLORANT_TAGS for value in struct.unpack_from(">3i", tags[name], 8))
    return found if spaces.plausible(found) else None


def transfer_code(data: bytes) -> int | None:
    """H.273's code for a profile's curve, which is how it says that it is HDR. Older ones say so only in their name."""
    tags = _tags(data)
    if len(tags.get(b"cicp", b"")) >= 12:
        return tags[b"cicp"][9]
    words = re.findall(rb"[A-Za-z]+", tags.get(b"desc", b"")[12:].replace(b"\0", b"")) if model(data) == b"RGB " else []
    return 16 if b"PQ" in words else 18 if b"HLG" in words else None


def _tags(data: bytes) -> dict[bytes, bytes]:
    """The start of each tag."""
    count = min(int.from_bytes(data[_HEADER_SIZE : _HEADER_SIZE + 4]), 100, max(len(data) - _HEADER_SIZE - 4, 0) // 12)
    entries = struct.iter_unpack(">4sII", data[_HEADER_SIZE + 4 : _HEADER_SIZE + 4 + 12 * count])
    return {name: data[offset : offset + min(size, 160)] for name, offset, size in entries}


def _text(text: str) -> bytes:
    return struct.pack(">4s4xII4sII", b"mluc", 1, 12, b"enUS", 2 * len(text), 28) + text.encode("utf-16-be")
