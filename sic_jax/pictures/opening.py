"""Recognising picture files and opening them."""

import contextlib
import io
import os
import re
from pathlib import Path

from PIL import Image

from sic_jax.errors import SicError
from sic_jax.pictures.picture import MAX_PIXELS
from sic_jax.pictures.writing import SUFFIXES

_READ_SUFFIXES = SUFFIXES | {".heic", ".heif"}
_HEIC = rb"....ftyp(?:he[iv][cxms]|m[is]f1)"
_SIGNATURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|RIFF....WEBP|....ftypavi[fs]|II[*+]\0|MM\0[*+]|BM....\0\0\0\0|GIF8[79]a|P[1-6]\s+[#\d]|"
    + _HEIC,
    re.DOTALL,
)
# Named, so that Pillow never hands a file to an outside program, as it does for PostScript.
_FORMATS: tuple[str, ...] = ("PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "PPM", "JPEG2000")


def is_picture(path: Path) -> bool:
    """Whether a file has a picture's suffix or its first bytes."""
    return path.suffix.lower() in _READ_SUFFIXES or _starts_like_a_picture(path)


def open_picture(data: bytes, name: str) -> Image.Image:
    """Reads a picture file's header, and not yet its pixels."""
    if not data:
        raise SicError(f"{name} is empty")
    formats = _FORMATS
    # AVIF shares HEIC's general brands, and lists its own soon after.
    if re.match(_HEIC, data, re.DOTALL) and b"avi" not in data[12:40]:
        try:
            import pillow_heif
        except ImportError as error:
            raise SicError(f"{name} is HEIC, which needs the `heic` extra: pip install pillow-heif") from error
        pillow_heif.register_heif_opener()
        formats = ("HEIF",)
    try:
        return Image.open(io.BytesIO(data), formats=formats)
    except Image.DecompressionBombError as error:
        raise SicError(f"{name} has more than the limit of {MAX_PIXELS:,} pixels") from error
    except Image.UnidentifiedImageError as error:
        if _SIGNATURE.match(data):
            raise SicError(f"{name} is damaged, or of a variant that cannot be read") from error
        raise SicError(f"{name} is not a picture in a known format ({', '.join(_FORMATS)})") from error
    except Exception as error:  # Pillow's plugins raise many kinds of error on damaged files.
        raise SicError(f"{name} is damaged: {error}") from error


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


def _starts_like_a_picture(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return bool(_SIGNATURE.match(file.read(16)))
    except OSError:
        return False
