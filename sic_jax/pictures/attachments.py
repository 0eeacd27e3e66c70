"""What a phone puts into a photo's file beside the picture: maps of gain or depth, and a short video."""

import re

from sic_jax.pictures import jpeg_end, raw_tags

GAIN_MAP, DEPTH_MAP, VIDEO = "an HDR gain map", "a depth map", "a video"
# How Adobe and Google, Apple, Samsung, and the standards name them.
_MARKS = {
    GAIN_MAP: (b"hdrgm:Version", b"aux:hdrgainmap", b"HDRGainMapVersion", b"urn:iso:std:iso:ts:21496", b"\0\0tmap"),
    DEPTH_MAP: (b"ns.apple.com/depthData", b"DepthMap", b"hevc:2015:auxid:2", b"auxiliary:depth"),
    VIDEO: (b"ftypmp4", b"ftypiso", b"ftypqt  "),
}
_BOXES = {b"jhgm": GAIN_MAP, b"mpvd": VIDEO}
_CLAIM = rb"hdrgm:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*|G?Container:Directory"
_CLAIMS = re.compile(rb"""\s(?:%b)\s*=\s*(?:"[^"]*"|'[^']*')|<(%b)>.*?(?:</\1>|\Z)""" % (_CLAIM, _CLAIM), re.DOTALL)


def names(data: bytes) -> tuple[str, ...]:
    """Those that a file holds. Its main XMP does not count, since editors copy that and drop the rest."""
    if data.startswith(b"\xff\xd8"):
        return _marked(jpeg_end.trailer(data))
    if data[4:8] not in (b"ftyp", b"JXL "):
        return ()
    boxed = (name for kind, name in _BOXES.items() if raw_tags.box(data, kind))
    return tuple(dict.fromkeys([*_marked(raw_tags.box(data, b"meta") + raw_tags.box(data, b"sefd")), *boxed]))


def unclaimed(xmp: bytes) -> bytes:
    """Without the properties that send a viewer to look for them."""
    return _CLAIMS.sub(b"", xmp)


def _marked(data: bytes) -> tuple[str, ...]:
    return tuple(name for name, marks in _MARKS.items() if any(mark in data for mark in marks))
