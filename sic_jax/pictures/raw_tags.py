"""The tags that Pillow does not pass on, read from the file's own bytes. A damaged file gives none."""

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
    """The codes for the primaries and the curve of an AVIF or HEIC file."""
    colours = (content for content in _heif_properties(data, b"colr", 8) if content[:4] == b"nclx")
    return next((struct.unpack_from(">HH", content, 4) for content in colours), None)


def heif_crop(data: bytes, size: tuple[int, int]) -> tuple[int, int, int, int] | None:
    """The left, top, right and bottom of the clean aperture, if it lies within a picture of this size."""
    for content in _heif_properties(data, b"clap", 32):
        numbers = struct.unpack_from(">4IiIiI", content)
        if all(numbers[1::2]):
            width, height, x, y = (top / bottom for top, bottom in zip(numbers[::2], numbers[1::2], strict=True))
            left, top = int(x + (size[0] - width) / 2), int(y + (size[1] - height) / 2)
            right, bottom = left + round(width), top + round(height)
            if 0 <= left < right <= size[0] and 0 <= top < bottom <= size[1]:
                return left, top, right, bottom
    return None


def heif_pixel_shape(data: bytes) -> tuple[int, int] | None:
    """A pixel's width and height, in any unit."""
    return next((struct.unpack_from(">II", content) for content in _heif_properties(data, b"pasp", 8)), None)


def avif_pictures(data: bytes) -> list[int]:
    """The items of a still AVIF that are pictures in their own right, the main one first."""
    with contextlib.suppress(KeyError, IndexError, struct.error):
        if data[4:8] != b"ftyp" or box(data, b"moov"):
            return []
        meta = _meta(data)
        main, parts = int.from_bytes(meta[b"pitm"][4:]), set[int]()
        for kind, item, targets in _references(meta.get(b"iref")):
            parts.update(targets if kind == b"dimg" else [item] * (kind in (b"thmb", b"auxl")))
        for kind, group in _boxes(meta.get(b"grpl", memoryview(b""))):
            if kind == b"altr":  # One picture in several forms.
                members = [number for (number,) in struct.iter_unpack(">I", group[12:])]
                parts.update(members if main in members else members[1:])
        entries = (entry for _, entry in _boxes(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]))
        shown = (
            struct.unpack_from(">H2x4s" if each[0] == 2 else ">I2x4s", each, 4) for each in entries if not each[3] & 1
        )
        return [
            main,
            *(item for item, kind in shown if kind in (b"av01", b"grid") and item != main and item not in parts),
        ]
    return []


def with_main_item(data: bytes, item: int) -> bytes:
    """A decoder reads only the main item."""
    changed = bytearray(data)
    number = _meta(changed)[b"pitm"][4:]
    number[:] = item.to_bytes(len(number))
    return bytes(changed)


def avif_depth(data: bytes) -> int:
    flags = next((content[2] for content in _heif_properties(data, b"av1C", 3)), 0)
    return 8 if not flags & 0x40 else 12 if flags & 0x20 else 10


def jpeg2000_profile(data: bytes) -> bytes | None:
    return next((bytes(content[3:]) for content in _jpeg2000_colours(data) if content[:1] in (b"\2", b"\3")), None)


def jpeg2000_space(data: bytes) -> int | None:
    """The number of its colour space, unless a profile or nothing describes it."""
    first = next(_jpeg2000_colours(data), b"")
    return int.from_bytes(first[3:7]) if first[:1] == b"\1" else None


def jpeg2000_depths(data: bytes) -> list[int]:
    """The bits of each channel."""
    stream = data if data.startswith(b"\xff\x4f") else dict(_boxes(memoryview(data))).get(b"jp2c", b"")
    return [1 + (byte & 0x7F) for byte in stream[42 : 42 + 3 * int.from_bytes(stream[40:42]) : 3]]


def box(data: bytes, kind: bytes) -> bytes:
    """The content of a box at the top of a file, or nothing."""
    return bytes(dict(_boxes(memoryview(data))).get(kind, b""))


def jpeg_xl_start(data: bytes) -> bytes:
    """The first bytes of the codestream, which may be bare, in one box, or in several."""
    if data.startswith(b"\xff\x0a"):
        return data[:64]
    skipped = {b"jxlc": 0, b"jxlp": 4}
    return b"".join(content[skipped[kind] : 64] for kind, content in _boxes(memoryview(data)) if kind in skipped)[:64]


def bmp_profile(data: bytes) -> bytes | None:
    if len(data) < 138 or data[14:18] != b"\x7c\0\0\0" or data[70:74] != b"DEBM":
        return None
    offset, size = struct.unpack_from("<II", data, 126)
    return data[14 + offset : 14 + offset + size]


def _heif_properties(data: bytes, wanted: bytes, least: int) -> Iterator[memoryview]:
    """Those of a type and of at least a size: of an AVIF or HEIC file's main picture, and then of its first tile."""
    with contextlib.suppress(KeyError, IndexError, struct.error):
        meta = _meta(data)
        main = int.from_bytes(meta[b"pitm"][4:])
        holder = dict(_boxes(meta[b"iprp"]))
        properties, owned = list(_boxes(holder[b"ipco"])), _associations(holder[b"ipma"])
        tiles = [to[0] for kind, item, to in _references(meta.get(b"iref")) if (kind, item) == (b"dimg", main)]
        for item in (main, *tiles):
            for kind, content in (properties[index - 1] for index in owned.get(item, ()) if index):
                if kind == wanted and len(content) >= least:
                    yield content


def _meta(data: bytes | bytearray) -> dict[bytes, memoryview]:
    return dict(_boxes(dict(_boxes(memoryview(data)))[b"meta"][4:]))


def _jpeg2000_colours(data: bytes) -> Iterator[memoryview]:
    header = dict(_boxes(memoryview(data))).get(b"jp2h", memoryview(b""))
    return (content for kind, content in _boxes(header) if kind == b"colr")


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


def _references(references: memoryview | None) -> Iterator[tuple[bytes, int, tuple[int, ...]]]:
    """Each one's type, the item that it is from, and those that it is to."""
    if references:
        code = "I" if references[0] else "H"
        for kind, content in _boxes(references[4:]):
            item, count = struct.unpack_from(f">{code}H", content)
            yield kind, item, struct.unpack_from(f">{count}{code}", content, struct.calcsize(f">{code}H"))
