"""Opens picture files with Pillow, and words the refusals of those that cannot be read."""

import contextlib
import io
import os
from pathlib import Path, PurePath
from typing import Any

from PIL import Image, PngImagePlugin

from sic_jax.errors import SicError
from sic_jax.pictures import jpeg_end, kinds
from sic_jax.pictures.picture import MAX_PIXELS

# Named, so that Pillow never hands a file to an outside program, as it does for PostScript.
_FORMATS: tuple[str, ...] = ("PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "PPM", "JPEG2000")
# Editors write more than Pillow's 1 MB of XMP. Its limit on all of a file's text stays.
PngImagePlugin.MAX_TEXT_CHUNK = max(PngImagePlugin.MAX_TEXT_CHUNK, PngImagePlugin.MAX_TEXT_MEMORY)


def open_picture(data: bytes, name: str) -> Image.Image:
    """Reads a picture file's header, and not yet its pixels."""
    if not data:
        raise SicError(f"{name} is empty")
    found, formats = kinds.of_data(data, PurePath(name).suffix), _FORMATS
    if found.kind is kinds.Kind.VIDEO:
        raise SicError(f"{name} is a video, not a picture")
    if found.kind is kinds.Kind.UNREADABLE:
        raise unreadable(name, f"{'an' if found.name[0] in 'AEIOUaeiou' else 'a'} {found.name} file")
    if found is kinds.HEIC:
        try:
            import pillow_heif
        except ImportError as error:
            raise SicError(f"{name} is HEIC, which needs the `heic` extra: pip install pillow-heif") from error
        pillow_heif.register_heif_opener()
        formats = ("HEIF",)
    if found is kinds.JPEG and (variant := jpeg_end.rare_variant(data)):
        raise unreadable(name, variant)
    try:
        return Image.open(io.BytesIO(data), formats=formats)
    except Image.DecompressionBombError as error:
        raise SicError(f"{name} has more than the limit of {MAX_PIXELS:,} pixels") from error
    except Image.UnidentifiedImageError as error:
        if found.kind is kinds.Kind.PICTURE:
            raise SicError(f"{name} is damaged, or a variant of {found.name} that cannot be read") from error
        known = ", ".join(each.name for each in kinds.FORMATS if each.kind is kinds.Kind.PICTURE)
        raise SicError(f"{name} is not a picture in a known format ({known})") from error
    except Exception as error:  # Pillow's plugins raise many kinds of error on damaged files.
        raise failure(name, error) from error


def unreadable(name: str, what: str) -> SicError:
    return SicError(f"{name} is {what}, which cannot be read: export it as a PNG or a JPEG first")


def failure(name: str, error: Exception) -> SicError:
    """For a decoder's error. Only its words tell a whole file from a damaged one."""
    if "MAX_TEXT" in str(error):
        return SicError(f"{name} has more than the limit of {PngImagePlugin.MAX_TEXT_MEMORY:,} bytes of metadata")
    if str(error).startswith("Unsupported"):
        return unreadable(name, f"of a rare variant ({error})")
    return SicError(f"{name} is damaged: {error}")


def imagecodecs(name: str, what: str) -> Any:
    """That package, which is too large for the install that only codes."""
    try:
        import imagecodecs
    except ImportError as error:
        raise SicError(f"{name} is {what}, which needs another package: pip install imagecodecs") from error
    return imagecodecs


def raw_mode(picture: Image.Image) -> str:
    """How the file stores its pixels, in Pillow's notation, which only tells before they are loaded."""
    for tile in getattr(picture, "tile", ()):
        arguments = tile.args if isinstance(tile.args, tuple) else (tile.args,)
        deep_ppm = tile.codec_name.startswith("ppm") and isinstance(arguments[-1], int) and arguments[-1] > 255
        return f"{next(iter(arguments), '')}{';16B' * deep_ppm}"
    return ""


def file_of(picture: Image.Image) -> bytes:
    """The file that Pillow opened a picture from, or nothing if it is out of reach."""
    # Loading drops `fp`. Some formats keep it as `_fp`, for their other frames.
    for attribute in ("fp", "_fp"):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            file = getattr(picture, attribute)
            position = file.tell()
            file.seek(0)
            data = file.read()
            file.seek(position)
            return data
    with contextlib.suppress(OSError):
        if os.path.isfile(name := getattr(picture, "filename", "")):
            return Path(os.fsdecode(name)).read_bytes()
    return b""
