"""The colour tags that Pillow does not pass on, read from the file's own bytes. A damaged file gives none."""

import contextlib
import struct
from collections.abc import Iterator


def png_cicp(data: bytes) -> bytes | None:
    position = 8
    while (kind := data[position + 4 : position + 8]) not in (b"", b"IDAT"):
        length = int.from_bytes(data[position : position + 4])
        if kind == b"cICP":
            return data[position + 8 : position + 8 + length]
        position += 12 + length
    return None


def heif_nclx(data: bytes) -> tuple[int, int] | None:
    """The codes for the primaries and the curve of an AVIF or HEIC file's main picture, or else of its first tile."""
    with contextlib.suppress(KeyError, IndexError, struct.error):
        meta = dict(_boxes(dict(_boxes(memoryview(data)))[b"meta"][4:]))
        main = int.from_bytes(meta[b"pitm"][4:])
        holder = dict(_boxes(meta[b"iprp"]))
        properties, owned = list(_boxes(holder[b"ipco"])), _associations(holder[b"ipma"])
        for item in (main, *_first_tile(meta.get(b"iref"), main)):
            for kind, content in (properties[index - 1] for index in owned.get(item, ()) if index):
                if kind == b"colr" and content[:4] == b"nclx":
                    return struct.unpack_from(">HH", content, 4)
    return None


def jpeg2000_profile(data: bytes) -> bytes | None:
    header = dict(_boxes(memoryview(data))).get(b"jp2h", memoryview(b""))
    colours = (content for kind, content in _boxes(header) if kind == b"colr")
    return next((bytes(content[3:]) for content in colours if content[:1] in (b"\2", b"\3")), None)


def bmp_profile(data: bytes) -> bytes | None:
    if len(data) < 138 or data[14:18] != b"\x7c\0\0\0" or data[70:74] != b"DEBM":
        return None
    offset, size = struct.unpack_from("<II", data, 126)
    return data[14 + offset : 14 + offset + size]


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The type and content of each box of ISO's base media format."""
    while len(data) >= 8:
        size, start = int.from_bytes(data[:4]) or len(data), 8
        if size == 1:
            size, start = int.from_bytes(data[8:16]), 16
        if size < start:
            return
        yield bytes(data[4:8]), data[start:size]
        data = data[size:]


def _associations(box: memoryview) -> dict[int, list[int]]:
    """Each item's properties, numbered from 1."""
    item_size, (code, mask) = 4 if box[0] else 2, ("H", 0x7FFF) if box[3] & 1 else ("B", 0x7F)
    found, position = {}, 8
    for _ in range(int.from_bytes(box[4:8])):
        item, layout = int.from_bytes(box[position : position + item_size]), f">{box[position + item_size]}{code}"
        found[item] = [index & mask for index in struct.unpack_from(layout, box, position + item_size + 1)]
        position += item_size + 1 + struct.calcsize(layout)
    return found


def _first_tile(references: memoryview | None, item: int) -> list[int]:
    if not references:
        return []
    layout = ">I2xI" if references[0] else ">H2xH"
    pairs = (struct.unpack_from(layout, content) for kind, content in _boxes(references[4:]) if kind == b"dimg")
    return [tile for whole, tile in pairs if whole == item]
