"""Files of several pictures, of which Pillow sees only one: Netpbm's streams and AVIF's collections."""

import re

from sic_jax.pictures import frames, raw_tags

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,9})"
_RAW_HEADER = re.compile(rb"\s*+P(?:4%b%b|([56])%b%b%b)\s" % ((_NUMBER,) * 5))
_PLAIN_HEADER = re.compile(rb"\s*+P[1-3]\s")
_NEXT_LINE = re.compile(rb"[\r\n](?=P[1-6]\s)")


def chosen(data: bytes, frame: int | None, name: str) -> tuple[bytes, int | None]:
    """A file in which Pillow sees that frame, and the frame that is still to be chosen in it."""
    if len(starts := _netpbm_starts(data)) > 1:
        place = frames.index(len(starts), frame, name)
        return data[starts[place] : [*starts, len(data)][place + 1]].lstrip(), None
    if len(items := raw_tags.avif_pictures(data)) > 1:
        return raw_tags.with_main_item(data, items[frames.index(len(items), frame, name)]), None
    return data, frame


def _netpbm_starts(data: bytes) -> list[int]:
    starts, position = [], 0
    while header := _RAW_HEADER.match(data, position) or _PLAIN_HEADER.match(data, position):
        starts.append(position)
        if header.re is _PLAIN_HEADER:
            position = found.end() if (found := _NEXT_LINE.search(data, header.end())) else len(data)
        elif header[1]:
            position = header.end() + -(-int(header[1]) // 8) * int(header[2])
        else:
            kind, width, height, white = map(int, header.groups()[2:])
            position = min(header.end() + width * height * (3 if kind == 6 else 1) * (1 + (white > 255)), len(data))
    return starts
