"""From a file, a PIL image or an array to a `Picture`."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from sic_jax import files
from sic_jax.errors import SicError
from sic_jax.pictures import (
    attachments,
    colour_tags,
    conversion,
    decoding,
    depth,
    frames,
    icc,
    lab,
    metadata,
    orientation,
    spaces,
)
from sic_jax.pictures.decoding import Stored
from sic_jax.pictures.picture import ImageLike, Picture, check_size


def read(
    source: ImageLike,
    name: str = "the picture",
    *,
    frame: int | None = None,
    plain: bool = False,
    assume_srgb: bool = False,
) -> Picture:
    """`name` is for messages, unless `source` is a path. `plain` converts to sRGB, and leaves out the metadata.

    A file of several frames or pages needs a `frame`, counted from 1. One whose colour tags cannot be used needs
    `assume_srgb`, or `plain`, which is for pictures that are only scored or trained on.
    """
    if isinstance(source, str | os.PathLike):
        return read(files.read_bytes(source), os.fspath(source), frame=frame, plain=plain, assume_srgb=assume_srgb)
    if isinstance(source, bytes | bytearray | memoryview):
        return _finished(decoding.of_file(bytes(source), name, frame), name, plain, plain or assume_srgb)
    if isinstance(source, Image.Image):
        return _finished(decoding.of_image(source, name, frame), name, plain, plain or assume_srgb)
    frames.index(1, frame, name)
    return Picture(_from_array(source))


def read_with(image: Image.Image, given: Mapping[str, Any], *, own_metadata: bool) -> Picture:
    """For Pillow's `save`. `given` has its `icc_profile`, `exif`, `xmp` or `dpi`, which replace the image's own.

    An image that was cropped, resized or turned is no longer what its tag describes, so it is stored as it lies.
    """
    name, tags = "the picture", Image.new("1", (1, 1))
    tags.info.update(given)
    from_file = decoding.of_misread(image, name)
    stored = from_file or decoding.of_pixels(image, name)
    as_opened = bool(from_file) or decoding.is_as_opened(stored)
    if (turn := orientation.of(tags)) != orientation.UPRIGHT or not as_opened:
        stored = stored._replace(turn=turn)
    picture = _finished(stored, name, False, False, tags if "icc_profile" in given else None)
    new = metadata.read(tags, picture.pixels.shape[1::-1], stored.turn in orientation.SIDEWAYS)
    own = picture.metadata if own_metadata else metadata.NONE
    merged = metadata.Metadata(new.exif or own.exif, new.xmp or own.xmp, new.dpi or own.dpi, new.others + own.others)
    if not merged.dpi and "dpi" in image.info and as_opened:
        merged = merged._replace(dpi=picture.metadata.essential().dpi)
    return dataclasses.replace(picture, metadata=merged)


def _from_array(source: object) -> np.ndarray:
    expected = "expected a path, a file's bytes, a PIL image, or a uint8 array of shape H×W or H×W×C with C from 1 to 4"
    if not hasattr(source, "__array__"):
        raise SicError(f"{expected}; got {type(source).__name__}")
    pixels = np.asarray(source)
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (2,), (3,), (4,)):
        raise SicError(f"{expected}; got {pixels.dtype} of shape {pixels.shape}")
    check_size(pixels.shape[1], pixels.shape[0], "the array")
    return pixels[..., 0] if pixels.shape[2:] == (1,) else pixels


def _finished(stored: Stored, name: str, plain: bool, lenient: bool, colour_from: Image.Image | None = None) -> Picture:
    """`colour_from` has colour tags that replace the picture's own."""
    try:
        if stored.samples and stored.samples.mode == "LAB":
            colour, alpha, space = _from_lab(stored.samples, stored.image, name, plain)
        else:
            colour, alpha, space = _from_device(stored, name, plain, lenient, colour_from or stored.image)
    except ValueError as error:
        raise SicError(f"{name} has pixels of a kind that cannot be converted: {error}") from error
    pixels = orientation.turned(colour if alpha is None else np.dstack([colour, alpha]), stored.turn)
    if plain:
        return Picture(pixels)
    sideways = stored.turn in orientation.SIDEWAYS or stored.turned_by_decoder in orientation.SIDEWAYS
    held = metadata.read(stored.image, pixels.shape[1::-1], sideways, stored.data)
    return Picture(pixels, space, held, attachments.names(stored.data))


_Colours = tuple[np.ndarray, np.ndarray | None, spaces.Space]  # With the alpha between them.


def _from_lab(samples: depth.Samples, image: Image.Image, name: str, plain: bool) -> _Colours:
    colour, alpha = depth.to_16_bits(samples._replace(bits=16), name)
    depth.warn_reduced(samples.bits, name)
    rgb, space = lab.to_rgb(colour, getattr(image, "tag_v2", {}).get(ExifTags.Base.WhitePoint))
    return (conversion.to_srgb(rgb, space), alpha, spaces.SRGB) if plain else (rgb, alpha, space)


def _from_device(stored: Stored, name: str, plain: bool, lenient: bool, colour_from: Image.Image) -> _Colours:
    """Grey, RGB or CMYK, whose meaning the colour tags give."""
    picture, alpha, space = stored.pixels, None, spaces.SRGB
    mode = stored.samples.mode if stored.samples else "L" if picture.mode in ("1", "LA", "La") else picture.mode
    mode = mode if mode in ("L", "CMYK") else "RGB"
    if mode == "RGB" and not stored.samples and _has_grey_profile(colour_from) and _is_grey(picture):
        mode = "L"  # As WebP stores it.
    profile = colour_tags.profile_of(colour_from, stored.data, mode, name, lenient)
    grey, palette = mode == "L", picture.mode in ("P", "PA")
    if stored.samples:
        picture, alpha, profile = depth.to_8_bits(stored.samples, profile, name)
    elif picture.has_transparency_data:
        picture = picture.convert("LA" if grey else "RGBA")
        alpha = np.asarray(picture.getchannel("A"))
    picture = _in_mode(picture, mode)
    grey = grey or (palette and _is_grey(picture))  # GIF has no other way to store grey.
    if profile and (plain or grey):
        picture = conversion.convert(picture, profile, space)
    elif profile:
        picture, space = conversion.to_own_space(picture, profile)
    return np.asarray(_in_mode(picture, "L" if grey else "RGB")), alpha, space


def _has_grey_profile(picture: Image.Image) -> bool:
    return isinstance(profile := picture.info.get("icc_profile"), bytes) and icc.model(profile) == b"GRAY"


def _is_grey(picture: Image.Image) -> bool:
    return not np.ptp(np.asarray(picture.convert("RGBA"))[..., :3], axis=-1).any()


def _in_mode(picture: Image.Image, mode: str) -> Image.Image:
    return picture if picture.mode == mode else picture.convert(mode)
