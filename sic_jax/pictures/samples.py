"""The samples of the pictures that Pillow would give wrongly, or at less than their depth."""

import io
import re
from typing import Any

import numpy as np
from PIL import Image

from sic_jax.pictures import lab, opening, raw_tags
from sic_jax.pictures.depth import Samples

# JPEG 2000's codes for bilevel, CMYK, sRGB, grey and sYCC.
_JPEG2000_SPACES = (None, 0, 15, 12, 16, 17, 18)


def of_file(picture: Image.Image, data: bytes, name: str) -> Samples | None:
    """`picture` is not loaded yet. None says that Pillow's pixels are all there is."""
    if picture.format == "JPEG2000":
        return _jpeg2000(picture, data, name)
    stored = opening.raw_mode(picture)
    if picture.format == "PNG" and stored in ("RGB;16B", "RGBA;16B", "LA;16B"):
        return _png(picture, stored, data, name)
    if picture.format == "PPM" and picture.mode in ("I", "RGB") and stored.endswith(";16B"):
        return _ppm(picture, data)
    return None


def of_pixels(picture: Image.Image) -> Samples | None:
    """Of a loaded picture in one of Pillow's modes that are neither 8-bit grey nor 8-bit colour."""
    if picture.mode == "LAB":
        return Samples(lab.widened(np.dstack([np.asarray(plane) for plane in picture.split()])), "LAB", 8)
    if picture.mode != "F" and not picture.mode.startswith("I"):
        return None
    values = np.asarray(picture)[..., None]
    return Samples(values, "L", 32) if picture.mode == "F" else Samples(_keyed(values, picture), "L", 16)


def of_heif(picture: Image.Image, data: bytes, bits: int, name: str) -> Samples:
    """Of a deep AVIF or HEIC. This decodes it again, and need not turn or crop it as Pillow does."""
    if picture.format == "AVIF":
        values = opening.imagecodecs(name, f"a faint AVIF of {bits} bits").avif_decode(data, index=picture.tell())
    else:
        import pillow_heif

        frames = pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
        values = np.array(frames[picture.tell()])  # A view would outlive its memory in pillow-heif 1.1.
    values = np.atleast_3d(values)
    return Samples(values, "L" if values.shape[2] < 3 else "RGB", bits)


def _keyed(values: np.ndarray, picture: Image.Image) -> np.ndarray:
    """With the alpha that a PNG gives by naming its one transparent colour."""
    if (key := picture.info.get("transparency")) is None:
        return values
    return np.dstack([values, (values != key).any(axis=-1) * np.uint16(65535)])


def _png(picture: Image.Image, stored: str, data: bytes, name: str) -> Samples:
    """Pillow keeps each sample's high byte. Told that the byte order is the other one, it keeps the low byte."""
    grey = stored.startswith("LA")
    with opening.open_picture(data, name) as again:
        again.seek(picture.tell())
        file: Any = again
        file.tile = [tile._replace(args="RGBA" if grey else stored.replace(";16B", ";16L")) for tile in file.tile]
        high, low = np.asarray(picture), np.asarray(again)
    if grey:
        high, low = high[..., [0, 3]], low[..., [1, 3]]
    return Samples(_keyed(high.astype(np.uint16) << 8 | low, picture), "L" if grey else "RGB", 16)


def _ppm(picture: Any, data: bytes) -> Samples:
    tile, shape = picture.tile[0], (picture.height, picture.width, len(picture.getbands()))
    white = tile.args[-1] if tile.codec_name.startswith("ppm") else 65535
    if tile.codec_name == "ppm_plain":
        values = np.array(re.sub(rb"#.*", b"", data[tile.offset :]).split()[: np.prod(shape)], np.uint16)
    else:
        values = np.frombuffer(data, ">u2", np.prod(shape), tile.offset)
    scaled = values.reshape(shape).astype(np.uint32) * (2 ** white.bit_length() - 1) // white
    return Samples(scaled, "L" if shape[2] == 1 else "RGB", white.bit_length())


def _jpeg2000(picture: Image.Image, data: bytes, name: str) -> Samples | None:
    if (space := raw_tags.jpeg2000_space(data)) not in _JPEG2000_SPACES:
        raise opening.unreadable(name, f"a JPEG 2000 in the colour space number {space}")
    if not (depths := set(raw_tags.jpeg2000_depths(data))):
        raise ValueError("it is cut short, and lacks pixels")
    if depths == {8} or picture.mode in ("P", "PA"):
        return None
    if len(depths) > 1:
        raise opening.unreadable(name, "a JPEG 2000 whose channels differ in depth")
    bits = depths.pop()
    values = np.atleast_3d(opening.imagecodecs(name, f"a JPEG 2000 of {bits} bits").jpeg2k_decode(data, planar=False))
    if values.dtype.kind == "i":
        values = values.astype(np.int32) + 2 ** (bits - 1)
    return Samples(values, "CMYK" if picture.mode == "CMYK" else "L" if values.shape[2] < 3 else "RGB", bits)
