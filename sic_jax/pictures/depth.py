"""Brings pixels of other depths to 8 bits."""

import re
import sys
import warnings
from typing import Any

import numpy as np
from PIL import Image

from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import conversion, icc, opening, orientation, spaces

# Pillow multiplies shallow grey by these.
GREY_STRETCH = {"L;2": 85, "L;4": 17}
_OTHER_ORDER = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


def to_8_bits(
    picture: Image.Image, stored: str, profile: bytes | None, data: bytes, name: str
) -> tuple[Image.Image, bytes | None]:
    """Takes an upright copy, its `opening.raw_mode`, its profile and its file. Gives a picture and its profile."""
    if picture.mode == "I" and ";16" not in stored and np.asarray(picture).max() < 256:
        raise SicError(f"{name} has 32-bit pixels, all below 256, whose range is unclear; convert it to 8 bits first")
    if picture.mode == "F":
        raise SicError(f"{name} has floating-point pixels; convert it to 8 or 16 bits first")
    # Pillow brings the pixels to 8 bits, but not the value that marks the transparent ones.
    if (key := picture.info.get("transparency")) is not None:
        if stored in GREY_STRETCH:
            picture.info["transparency"] = key * GREY_STRETCH[stored]
        elif stored == "RGB;16B":
            picture.info["transparency"] = tuple(value >> 8 for value in key)
    if not re.search(r";16[BLN]", stored) and not picture.mode.startswith("I"):
        return picture, profile
    warnings.warn(f"{name} was reduced from 16 to 8 bits", SicWarning, stacklevel=2)
    tables, curved = _shadow_tables(profile)
    if picture.mode.startswith("I"):
        return _grey(picture, None if tables is None else tables[1], name), curved
    if tables is None or (low := _low_bytes(data, stored, name)) is None:
        return picture, profile
    pixels = np.array(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))
    for colour, table in enumerate(tables):
        pixels[..., colour] = table[pixels[..., colour].astype(np.uint16) << 8 | low[..., colour]]
    return Image.fromarray(pixels), curved


def _shadow_tables(profile: bytes | None) -> tuple[np.ndarray | None, bytes | None]:
    """Eight bits of nearly linear light would band in the shadows, so such pixels get sRGB's curve first.

    Gives uint8 [3, 65536] and the profile of its values, or None and the same profile.
    """
    if profile is None:
        return None, None
    colorants = spaces.SRGB.colorants if icc.model(profile) == b"GRAY" else icc.colorants(profile)
    if colorants is None or (curves := conversion.curves(profile, spaces.custom(colorants)))[:, 1].max() < 3:
        return None, profile
    tables = [np.interp(np.arange(65536) / 257, np.arange(256), curve) for curve in curves]
    return np.rint(tables).astype(np.uint8), icc.profile(spaces.custom(colorants))


def _grey(picture: Image.Image, table: np.ndarray | None, name: str) -> Image.Image:
    values = np.asarray(picture).astype(np.int32)
    if values.min() < 0 or values.max() > 0xFFFF:
        raise SicError(f"{name} has pixels outside the 16-bit range; convert it to 8 or 16 bits first")
    grey = ((values + 128) // 257).astype(np.uint8) if table is None else table[values]
    if "transparency" not in picture.info:
        return Image.fromarray(grey)
    alpha = np.where(values == picture.info["transparency"], 0, 255).astype(np.uint8)
    return Image.fromarray(np.dstack([grey, alpha]))


def _low_bytes(data: bytes, stored: str, name: str) -> np.ndarray | None:
    """Pillow keeps the high byte of each colour. Told that the byte order is the other one, it keeps the low byte."""
    if not data or not re.fullmatch(r"(RGB[AX]?|LA);16[BLN]", stored):
        return None
    grey = stored.startswith("LA")
    swapped = "RGBA" if grey else stored[:-1] + _OTHER_ORDER[stored[-1]]
    with opening.open_picture(data, name) as again:
        file: Any = again
        file.tile = [
            tile._replace(args=(swapped, *tile.args[1:]) if isinstance(tile.args, tuple) else swapped)
            for tile in file.tile
        ]
        low = np.asarray(orientation.turned(again, name)[0])
    return low[..., [1, 1, 1]] if grey else low
