"""Chooses among a file's frames or pages."""

from typing import Any

from PIL import Image

from sic_jax.errors import SicError
from sic_jax.pictures import attachments

# Apple's mattes, and Google's depth map.
_OTHER_MAPS = (b"apdi:AuxiliaryImage", b"GDepth:")
_MP_ENTRIES = 0xB002


def index(count: int, frame: int | None, name: str) -> int:
    """From a frame's number, counted from 1. Only a file of one frame needs none."""
    if frame is None and count > 1:
        raise SicError(f"{name} has {count} frames or pages, and one picture is needed: choose it with --frame")
    if frame is not None and frame not in range(1, count + 1):
        raise SicError(f"{name} has no frame {frame!r}: it has {count}, counted from 1")
    return int(frame or 1) - 1


def seek(picture: Image.Image, data: bytes, frame: int | None, name: str) -> None:
    """Moves a freshly opened picture to a frame."""
    places = of(picture, data)
    if (place := places[index(len(places), frame, name)]) != picture.tell():
        picture.seek(place)


def of(picture: Image.Image, data: bytes) -> list[int]:
    """Pillow's numbers for the frames that are pictures in their own right."""
    return _views(picture, data) if picture.format == "MPO" else list(range(getattr(picture, "n_frames", 1)))


def _views(picture: Any, data: bytes) -> list[int]:
    """A JPEG may hold further views, or else previews and maps of depth or gain, which belong to its one picture."""
    found, first, start = [0], (picture.size, picture.mode), picture.tell()
    has_maps = {*attachments.names(data)} - {attachments.VIDEO} or any(mark in data for mark in _OTHER_MAPS)
    for place, entry in enumerate(picture.mpinfo[_MP_ENTRIES][1:], 1):
        kind = entry["Attribute"]["MPType"]
        if kind.startswith("Multi-Frame"):
            found.append(place)
        elif kind == "Undefined" and not has_maps:
            try:
                picture.seek(place)
            except (ValueError, SyntaxError, OSError):  # An editor has removed it, and left its entry.
                continue
            found += [place] * ((picture.size, picture.mode) == first)
    picture.seek(start)
    return found
