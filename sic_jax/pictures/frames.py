"""Chooses among a file's frames or pages."""

import re
from typing import Any

from PIL import Image

from sic_jax.errors import SicError

# How Adobe and Google, Apple, and ISO 21496 name a gain map. Each stands near the start of the file.
GAIN_MAP = re.compile(rb"hdrgm:Version|aux:hdrgainmap|HDRGainMapVersion|urn:iso:std:iso:ts:21496|^....ftyp.{8,40}tmap")
_DEPTH_MAP = re.compile(rb"apdi:AuxiliaryImage|ns\.apple\.com/depthData|GDepth:")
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
    for place, entry in enumerate(picture.mpinfo[_MP_ENTRIES][1:], 1):
        kind = entry["Attribute"]["MPType"]
        if kind.startswith("Multi-Frame"):
            found.append(place)
        elif kind == "Undefined" and not GAIN_MAP.search(data) and not _DEPTH_MAP.search(data):
            try:
                picture.seek(place)
            except (ValueError, SyntaxError, OSError):  # An editor has removed it, and left its entry.
                continue
            found += [place] * ((picture.size, picture.mode) == first)
    picture.seek(start)
    return found
