"""Edits a block of EXIF data in place. Writing it afresh would break makers' notes, which hold offsets into it.

A block starts with TIFF's header. One that cannot be read raises `ValueError`.
"""

import contextlib
import re
import struct
from collections.abc import Mapping
from typing import Any

from PIL import ExifTags, Image
from PIL.ExifTags import Base

PREFIX = b"Exif\0\0"
GPS = ExifTags.IFD.GPSInfo
_SHORT, _LONG, _RATIONAL = 3, 4, 5
_INCH, _CENTIMETRE = 2, 3
RESOLUTION_TAGS = (Base.XResolution, Base.YResolution, Base.ResolutionUnit)
# The tags of a TIFF file that are about its picture, and not about how the pixels are stored.
_DESCRIPTIVE = (
    *(Base.DocumentName, Base.ImageDescription, Base.Make, Base.Model, Base.PageName, Base.Software, Base.DateTime),
    *(Base.Artist, Base.HostComputer, Base.Copyright, Base.Rating, Base.RatingPercent),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject),
)


class _Block:
    def __init__(self, data: bytes) -> None:
        if data[:4] not in (b"II*\0", b"MM\0*"):
            raise ValueError("no TIFF header")
        self.data, self.order = bytearray(data), "<" if data[0] == ord("I") else ">"
        self.start = self.get("I", 4)[0]
        self.main = self.directory(self.start)

    def get(self, layout: str, position: int) -> tuple[int, ...]:
        if position + struct.calcsize(self.order + layout) > len(self.data):
            raise ValueError("an offset is past the end")
        return struct.unpack_from(self.order + layout, self.data, position)

    def put(self, position: int, content: bytes) -> None:
        self.data[position : position + len(content)] = content

    def directory(self, start: int) -> dict[int, int]:
        """Where each tag's entry of 12 bytes is."""
        return {self.get("H10x", position)[0]: position for position in range(start + 2, self.end(start), 12)}

    def end(self, start: int) -> int:
        """Where a directory has the offset of the next."""
        return start + 2 + 12 * self.get("H", start)[0]

    def numbers(self, entry: int) -> tuple[int, ...]:
        """An entry's integers, with two for each fraction."""
        kind, count = self.get("2xHI", entry)
        layout = f"{count * (1 + (kind == _RATIONAL))}{'H' if kind == _SHORT else 'I'}"
        if not count:
            raise ValueError("an entry is empty")
        return self.get(layout, entry + 8 if struct.calcsize(layout) <= 4 else self.get("I", entry + 8)[0])

    def entry(self, tag: int, kind: int, value: int) -> bytes:
        return struct.pack(self.order + ("HHIH2x" if kind == _SHORT else "HHII"), tag, kind, 1, value)

    def swap(self, first: int, second: int) -> None:
        one, other = self.data[first + 2 : first + 12], self.data[second + 2 : second + 12]
        self.put(first + 2, bytes(other))
        self.put(second + 2, bytes(one))


def tags(data: bytes) -> set[int]:
    """Those of the main directory."""
    return set(_Block(data).main)


def orientation(data: bytes) -> int | None:
    """Whatever is wrong with the other tags, and also if the block is cut short or follows a few stray bytes."""
    if header := re.search(rb"II\*\0|MM\0\*", data[:32]):
        data, order = data[header.start() :], "<" if header[0].startswith(b"II") else ">"
        with contextlib.suppress(struct.error):
            (start,) = struct.unpack_from(order + "I", data, 4)
            for index in range(struct.unpack_from(order + "H", data, start)[0]):
                tag, kind = struct.unpack_from(order + "HH", data, position := start + 2 + 12 * index)
                if tag == Base.Orientation and kind in (_SHORT, _LONG):
                    return struct.unpack_from(order + ("H" if kind == _SHORT else "I"), data, position + 8)[0]
    return None


def upright(data: bytes, size: tuple[int, ...], sideways: bool) -> bytes:
    """For a picture that has been turned upright, and now has this width and height. The thumbnail is removed.

    A thumbnail would still lie on its side, and may show what was cropped away or made transparent.
    """
    block = _Block(data)
    if Base.Orientation in block.main:
        block.put(block.main[Base.Orientation], block.entry(Base.Orientation, _SHORT, 1))
    if sideways and Base.XResolution in block.main and Base.YResolution in block.main:
        block.swap(block.main[Base.XResolution], block.main[Base.YResolution])
    with contextlib.suppress(KeyError, ValueError):
        photo = block.directory(block.numbers(block.main[ExifTags.IFD.Exif])[0])
        width, height = photo[Base.ExifImageWidth], photo[Base.ExifImageHeight]
        if (*block.numbers(height), *block.numbers(width)) == size:
            block.swap(width, height)
    with contextlib.suppress(KeyError, ValueError):
        _erase_thumbnail(block)
    return bytes(block.data)


def resolution(data: bytes) -> tuple[float, float] | None:
    """In pixels per inch."""
    with contextlib.suppress(KeyError, ValueError, ZeroDivisionError):
        block = _Block(data)
        (a, b), (c, d) = (block.numbers(block.main[tag]) for tag in RESOLUTION_TAGS[:2])
        unit = block.numbers(block.main[Base.ResolutionUnit])[0] if Base.ResolutionUnit in block.main else _INCH
        scale = {_INCH: 1, _CENTIMETRE: 2.54}[unit]
        return scale * a / b, scale * c / d
    return None


def with_resolution(data: bytes, dpi: tuple[float, float]) -> bytes:
    """`data` may be empty."""
    block = _Block(data or b"MM\0*\0\0\0\x08" + bytes(6))
    entries: dict[int, bytes] = {Base.ResolutionUnit: block.entry(Base.ResolutionUnit, _SHORT, _INCH)}
    block.data += bytes(len(block.data) % 2)
    for tag, value in zip(RESOLUTION_TAGS, dpi, strict=False):
        entries[tag] = block.entry(tag, _RATIONAL, len(block.data))
        hundredths = round(100 * value)
        block.data += struct.pack(block.order + "II", *((hundredths, 100) if hundredths % 100 else (round(value), 1)))
    return _with_entries(block, entries)


def without_orientation(data: bytes) -> bytes:
    block = _Block(data)
    return _with_entries(block, {Base.Orientation: b""}) if Base.Orientation in block.main else data


def says_adobe_rgb(exif: Image.Exif) -> bool:
    """Cameras embed no profile, and mark Adobe RGB as DCF prescribes, or with a colour space of 2."""
    with contextlib.suppress(Exception):  # Sloppy EXIF data says nothing.
        space = exif.get_ifd(ExifTags.IFD.Exif).get(Base.ColorSpace)
        return space == 2 or (space == 0xFFFF and exif.get_ifd(ExifTags.IFD.Interop).get(1) == "R03")
    return False


def descriptive(exif: Image.Exif) -> dict[int, Any]:
    """What can pass between a TIFF file's own tags and a block, in the form that Pillow writes."""
    found = _unspoilt({tag: exif[tag] for tag in _DESCRIPTIVE if tag in exif})
    for pointer in (ExifTags.IFD.Exif, GPS):
        if pointer in exif:
            found[pointer] = _unspoilt(exif.get_ifd(pointer))
    if found.get(ExifTags.IFD.Exif, {}).pop(ExifTags.IFD.Interop, None):
        with contextlib.suppress(ValueError):  # Pillow has closed the file.
            found[ExifTags.IFD.Exif][ExifTags.IFD.Interop] = _unspoilt(exif.get_ifd(ExifTags.IFD.Interop))
    return found


def from_tags(found: Mapping[int, Any]) -> bytes:
    exif = Image.Exif()
    exif.update(found)
    return exif.tobytes().removeprefix(PREFIX) if found else b""


def _unspoilt(found: Mapping[int, Any]) -> dict[int, Any]:
    """Pillow reads text as Latin-1, and would write a question mark for each byte of a © sign."""
    return {
        tag: value.encode("latin-1" if max(value) <= "\xff" else "utf-8")
        if isinstance(value, str) and not value.isascii()
        else value
        for tag, value in found.items()
    }


def _with_entries(block: _Block, changes: Mapping[int, bytes]) -> bytes:
    """Puts a new main directory at the end. An empty entry removes its tag."""
    entries = {tag: bytes(block.data[position : position + 12]) for tag, position in block.main.items()} | {**changes}
    kept = [entry for _, entry in sorted(entries.items()) if entry]
    block.data += bytes(len(block.data) % 2)
    block.put(4, struct.pack(block.order + "I", len(block.data)))
    return bytes(block.data) + struct.pack(block.order + "H", min(len(kept), 0xFFFF)) + b"".join(kept) + bytes(4)


def _erase_thumbnail(block: _Block) -> None:
    link = block.end(block.start)
    if not (start := block.get("I", link)[0]):
        return
    block.put(link, bytes(4))
    entries = block.directory(start)
    jpeg = Base.JpegIFOffset in entries
    places = (Base.JpegIFOffset, Base.JpegIFByteCount) if jpeg else (Base.StripOffsets, Base.StripByteCounts)
    for offset, length in sorted(zip(*(block.numbers(entries[tag]) for tag in places), strict=True), reverse=True)[
        :999
    ]:
        # Editors leave stale offsets behind, which now point at other tags.
        if offset >= link + 4 and (not jpeg or block.data[offset : offset + 2] == b"\xff\xd8"):
            block.data[offset : offset + length] = bytes(length) if any(block.data[offset + length :]) else b""
