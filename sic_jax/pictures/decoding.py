"""Hands each file to the library that reads it rightly, and gives its pixels as they are stored."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from PIL import Image

from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import depth, frames, jpeg_end, jpeg_xl, kinds, opening, orientation, raw_tags, samples, series
from sic_jax.pictures.picture import check_size

# Pillow multiplies shallow grey by these.
GREY_STRETCH = {"L;2": 85, "L;4": 17}


class Stored(NamedTuple):
    image: Image.Image  # It has the tags.
    pixels: Image.Image
    samples: depth.Samples | None  # They replace `pixels`.
    data: bytes  # The file, if it is known.
    turn: int  # EXIF's number for what is still to do.
    turned_by_decoder: int | None


def of_file(data: bytes, name: str, frame: int | None) -> Stored:
    found = kinds.of_data(data, PurePath(name).suffix)
    with _as_damage(name):
        if found is kinds.TIFF:
            from sic_jax.pictures import tiff  # Other formats are read sooner without it.

            image, deep = tiff.read(data, name, frame)
        elif found is kinds.JPEG_XL:
            image, deep = jpeg_xl.read(data, name, frame)
        else:
            if found in (kinds.PPM, kinds.AVIF):
                data, frame = series.chosen(data, frame, name)
            image = opening.open_picture(data, name)
            if image.format == "JPEG" and (whole := jpeg_end.mended(data)):
                warnings.warn(f"{name} lacks its end marker, but no pixel is missing", SicWarning, stacklevel=2)
                image = opening.open_picture(whole, name)
            if image.format in ("JPEG", "MPO", "PNG") and image.info.get("icc_profile", b"") is None:
                image.info["icc_profile"] = b"damaged"  # Pillow has given up on it, and says nothing.
            check_size(image.width, image.height, name)
            frames.seek(image, data, frame, name)
            deep = samples.of_file(image, data, name)
        stored = _loaded(image, deep, data, name, untouched=True)
        if image.format == "AVIF" and (box := raw_tags.heif_crop(data, image.size)):
            return stored._replace(pixels=image.crop(box))
        return stored


def of_image(image: Image.Image, name: str, frame: int | None) -> Stored:
    """An image that Pillow has opened, and that nobody has changed, stands for its file. Any other, for its pixels."""
    data = opening.file_of(image)
    with _as_damage(name):
        if data and (frame is not None or (_is_untouched(image, data, name) and not image.tell())):
            return of_file(data, name, frame)
        if data and _is_untouched(image, data, name) and (sought := _frame_of(image, data)):
            return of_file(data, name, sought)
        count = 1
        if data and not image.tell():
            # Counting would seek, which undoes what was drawn on the image.
            with contextlib.suppress(SicError), opening.open_picture(data, name) as again:
                count = len(frames.of(again, data))
        frames.index(count, frame, name)
    stored = of_misread(image, name) or of_pixels(image, name)
    if image.format is None and orientation.was_turned(image):
        return stored._replace(turn=orientation.UPRIGHT, turned_by_decoder=stored.turn)
    return stored


def of_misread(image: Image.Image, name: str) -> Stored | None:
    """From the file of a loaded image that is unchanged, and of a format that Pillow can get wrong."""
    if image.format not in ("TIFF", "JPEG2000", "AVIF") or not (data := opening.file_of(image)):
        return None
    with _as_damage(name):
        if kinds.of_data(data) is kinds.RAW:
            raise opening.unreadable(name, "a camera raw file")
        frame = _frame_of(image, data) if _is_unchanged(image, data) else None
        return of_file(data, name, frame) if frame else None


def of_pixels(image: Image.Image, name: str) -> Stored:
    with _as_damage(name):
        return _loaded(image, None, opening.file_of(image), name, untouched=False)


def is_as_opened(stored: Stored) -> bool:
    """Whether the pixels are a file's own, at its size. Pillow gives its copies no format."""
    if stored.image.format is None:
        return False
    with contextlib.suppress(SicError), opening.open_picture(stored.data, "") as again:
        return again.size == stored.image.size
    width, height = orientation.recorded_size(stored.image) or (0, 0)
    return stored.image.width >= width or stored.image.height >= height  # `thumbnail` shrinks it in place.


def _is_untouched(image: Image.Image, data: bytes, name: str) -> bool:
    if not getattr(image, "tile", None) or kinds.of_data(data).kind is kinds.Kind.OTHER:
        return False
    if kinds.of_data(data) is kinds.RAW:
        return True
    with contextlib.suppress(SicError), opening.open_picture(data, name) as again:
        return (again.size, again.mode, again.info) == (image.size, image.mode, image.info)
    return False


def _is_unchanged(image: Image.Image, data: bytes) -> bool:
    check_size(image.width, image.height, "the picture")
    # The file may have been replaced by anything since.
    with contextlib.suppress(Exception), opening.open_picture(data, "") as again:
        again.seek(image.tell())
        for each in (image, again):
            each.load()  # It may change the size and the tags.
        return image == again and image.getexif() == again.getexif()
    return False


def _frame_of(image: Image.Image, data: bytes) -> int | None:
    """Our number for the frame that an image is at, unless that is a thumbnail or a mask."""
    if image.format != "TIFF":
        return image.tell() + 1
    from sic_jax.pictures import tiff

    return tiff.frame_of(data, image.tell())


def _loaded(image: Image.Image, deep: depth.Samples | None, data: bytes, name: str, *, untouched: bool) -> Stored:
    """`untouched` says that nobody can have drawn on the image since it was opened."""
    check_size(image.width, image.height, name)
    stretch, by_decoder = GREY_STRETCH.get(opening.raw_mode(image)), orientation.of_decoder(image)
    pixels = image
    if deep is None:
        image.load()
        deep = samples.of_pixels(image)
    if stretch and "transparency" in image.info:  # Pillow stretches the pixels, but not the transparent value.
        pixels = image.copy()
        pixels.info["transparency"] *= stretch
    if image.format in ("AVIF", "HEIF"):  # Their decoders round rightly, and say nothing.
        bits = image.info.get("bit_depth") or raw_tags.avif_depth(data)
        if bits > 8 and untouched:
            colours = image.convert("RGB").split()
            depth.refuse_collapse(colours, lambda: samples.of_heif(image, data, bits, name), name)
        depth.warn_reduced(bits, name)
    return Stored(image, pixels, deep, data, orientation.of(image, untouched), by_decoder)


@contextlib.contextmanager
def _as_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (SicError, MemoryError, Warning):
        raise
    except NotImplementedError as error:
        raise opening.unreadable(name, f"of a rare variant ({error})") from error
    except Exception as error:  # The decoders raise many kinds of error on damaged files.
        raise opening.failure(name, error) from error
