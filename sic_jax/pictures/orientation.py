"""Turning a picture upright."""

import contextlib
import warnings

import numpy as np
from PIL import ExifTags, Image
from PIL.ExifTags import Base

from sic_jax.errors import SicWarning

UPRIGHT, SIDEWAYS = 1, (5, 6, 7, 8)
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def of(picture: Image.Image, name: str) -> int:
    """EXIF's number for the turn that a loaded picture still needs. Pillow takes it from XMP if EXIF has none."""
    if "original_orientation" in picture.info:  # The decoder has done what the format's own fields say.
        return UPRIGHT
    try:
        if picture.format == "AVIF":  # Only the file's boxes count, and Pillow has put what they say into EXIF.
            (exif := Image.Exif()).load(picture.info.get("exif", b""))
        else:
            exif = picture.getexif()
        found = exif.get(Base.Orientation, UPRIGHT)
        return found if found in _TURNS else UPRIGHT
    except Exception:  # The pixels are intact whatever is wrong here.
        message = f"{name} has EXIF data that cannot be read; its orientation is taken as upright"
        warnings.warn(message, SicWarning, stacklevel=2)
        return UPRIGHT


def of_decoder(picture: Image.Image) -> int | None:
    """The turn that loading applies. Pillow forgets a TIFF's afterwards."""
    return getattr(picture, "tag_v2", {}).get(Base.Orientation, picture.info.get("original_orientation"))


def recorded_size(picture: Image.Image) -> tuple[int, int] | None:
    """The width and height that a camera wrote into EXIF."""
    with contextlib.suppress(Exception):  # Sloppy EXIF data says nothing.
        photo = picture.getexif().get_ifd(ExifTags.IFD.Exif)
        size = int(photo[Base.ExifImageWidth]), int(photo[Base.ExifImageHeight])
        return size if min(size) > 0 else None
    return None


def was_turned(picture: Image.Image) -> bool:
    """Whether a copy has the recorded shape, on its side. Pillow's `rotate` leaves the tag as it was."""
    width, height = recorded_size(picture) or (1, 1)
    return abs(width / height - 1) > 0.05 and abs(width / height * picture.width / picture.height - 1) < 0.02


def turned(pixels: np.ndarray, number: int) -> np.ndarray:
    """Pillow's `exif_transpose` also rewrites the other tags, and fails if any of them is sloppy."""
    return pixels if number == UPRIGHT else np.asarray(Image.fromarray(pixels).transpose(_TURNS[number]))
