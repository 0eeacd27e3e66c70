"""From a file, a PIL image or an array to a `Picture`."""

import dataclasses
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from sic_jax import files
from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import colour_tags, conversion, depth, jpeg_end, metadata, opening, orientation, spaces
from sic_jax.pictures.picture import ImageLike, Picture, check_size

# How Adobe and Google, Apple, and ISO 21496 name a gain map. Each stands near the start of the file.
_GAIN_MAP = re.compile(rb"hdrgm:Version|aux:hdrgainmap|HDRGainMapVersion|urn:iso:std:iso:ts:21496|^....ftyp.{8,40}tmap")


def read(source: ImageLike, name: str = "the picture", *, frame: int | None = None, plain: bool = False) -> Picture:
    """`name` is for messages, unless `source` is a path. `plain` converts to sRGB, and leaves out the metadata.

    A file of several frames or pages needs a `frame`, counted from 1. Of a PIL image, the current one is read.
    """
    if isinstance(source, str | os.PathLike):
        return read(files.read_bytes(source), os.fspath(source), frame=frame, plain=plain)
    if isinstance(source, bytes | bytearray | memoryview):
        with opening.open_picture(data := bytes(source), name) as picture:
            _seek(picture, frame, name)
            return _from_pillow(picture, data, name, plain)
    if isinstance(source, Image.Image):
        return _from_pillow(source, opening.file_of(source), name, plain)
    return Picture(_from_array(source))


def read_with(image: Image.Image, given: Mapping[str, Any], *, own_metadata: bool) -> Picture:
    """`given` has Pillow's `icc_profile`, `exif`, `xmp` or `dpi`, which replace the image's own."""
    name, tags = "the picture", Image.new("1", (1, 1))
    tags.info.update(given)
    picture = _from_pillow(image, opening.file_of(image), name, False, tags)
    sideways = picture.pixels.shape[:2] != image.size[::-1]
    new = metadata.read(tags, picture.pixels.shape[1::-1], sideways)
    own = picture.metadata if own_metadata else metadata.NONE
    merged = metadata.Metadata(new.exif or own.exif, new.xmp or own.xmp, new.dpi or own.dpi, new.others + own.others)
    return dataclasses.replace(picture, metadata=merged)


def _seek(picture: Image.Image, frame: int | None, name: str) -> None:
    count = 1 if picture.format == "MPO" else getattr(picture, "n_frames", 1)
    if frame is None and count > 1:
        raise SicError(f"{name} has {count} frames or pages, and a .sic file holds one: choose it with --frame")
    if frame is not None and not 1 <= frame <= count:
        raise SicError(f"{name} has no frame {frame}: it has {count}, counted from 1")
    if count > 1 and frame:
        picture.seek(frame - 1)


def _from_array(source: object) -> np.ndarray:
    expected = "expected a path, a file's bytes, a PIL image, or a uint8 array of shape H×W or H×W×C with C from 1 to 4"
    if not hasattr(source, "__array__"):
        raise SicError(f"{expected}; got {type(source).__name__}")
    pixels = np.asarray(source)
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (2,), (3,), (4,)):
        raise SicError(f"{expected}; got {pixels.dtype} of shape {pixels.shape}")
    check_size(pixels.shape[1], pixels.shape[0], "the array")
    return pixels[..., 0] if pixels.shape[2:] == (1,) else pixels


def _from_pillow(picture: Image.Image, data: bytes, name: str, plain: bool, tags: Image.Image | None = None) -> Picture:
    """A profile or an orientation in `tags` wins over the picture's own."""
    check_size(picture.width, picture.height, name)
    stored = opening.raw_mode(picture)
    grey = picture.mode in ("1", "L", "LA", "La", "F") or picture.mode.startswith("I") or stored.startswith("LA")
    if picture.mode == "LAB":
        profile: bytes | None = conversion.lab_profile()
    else:
        mode = "L" if grey else "CMYK" if picture.mode == "CMYK" else "RGB"
        profile = colour_tags.profile_of(tags if tags and "icc_profile" in tags.info else picture, data, mode, name)
    try:
        if stored and data and picture.format == "JPEG" and (whole := jpeg_end.mended(data)):
            _warn(f"{name} lacks its end marker, but no pixel is missing")
            picture = opening.open_picture(whole, name)
        upright, sideways = orientation.turned(picture, name, tags)
    except MemoryError:
        raise
    except Exception as error:  # As in `open_picture`: this is where the pixels are read.
        raise SicError(f"{name} is damaged: {error}") from error
    try:
        upright, profile = depth.to_8_bits(upright, stored, profile, data, name)
        pixels, space = _to_array(upright, grey, profile, plain)
    except ValueError as error:
        raise SicError(f"{name} has pixels of the kind {upright.mode}, which cannot be converted: {error}") from error
    if plain:
        return Picture(pixels)
    if _GAIN_MAP.search(data, 0, 2**18):
        _warn(f"{name} has an HDR gain map, which is left out; its SDR picture is used")
    return Picture(pixels, space, metadata.read(picture, upright.size, sideways))


def _to_array(picture: Image.Image, grey: bool, profile: bytes | None, plain: bool) -> tuple[np.ndarray, spaces.Space]:
    alpha, palette, space = None, picture.mode in ("P", "PA"), spaces.SRGB
    if picture.has_transparency_data:
        picture = picture.convert("LA" if grey else "RGBA")
        alpha = np.asarray(picture.getchannel("A"))
    if not (profile and picture.mode in ("CMYK", "LAB")):
        picture = _in_mode(picture, "L" if grey else "RGB")
    if palette:  # GIF has no other way to store grey.
        grey = not np.ptp(np.asarray(picture), axis=-1).any()
    if profile and (plain or grey):
        picture = conversion.convert(picture, profile, space)
    elif profile:
        picture, space = conversion.to_own_space(picture, profile)
    colour = np.asarray(_in_mode(picture, "L" if grey else "RGB"))
    return colour if alpha is None else np.dstack([colour, alpha]), space


def _in_mode(picture: Image.Image, mode: str) -> Image.Image:
    return picture if picture.mode == mode else picture.convert(mode)


def _warn(message: str) -> None:
    warnings.warn(message, SicWarning, stacklevel=2)
