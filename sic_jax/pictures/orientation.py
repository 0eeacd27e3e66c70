"""Turning a picture upright."""

import contextlib

import numpy as np
from PIL import ExifTags, Image
from PIL.ExifTags import Base

from sic_jax.pictures import exif, metadata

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


def of(picture: Image.Image, untouched: bool = False) -> int:
    """EXIF's number for the turn that a loaded picture still needs, or else XMP's. With none, it lies as it is stored.

    `untouched` says that nobody can have edited its tags since it was opened.
    """
    if "original_orientation" in picture.info:  # The decoder has done what the format's own fields say.
        return UPRIGHT
    if picture.format == "AVIF":  # Only the file's boxes count, and Pillow has put what they say into EXIF.
        found = exif.orientation(picture.info.get("exif", b""))
    else:
        # Pillow gives up at the first damaged tag, where viewers go on.
        found = metadata.orientation(picture) if untouched and picture.format != "TIFF" else None
        try:
            found = found or picture.getexif().get(Base.Orientation)
        except Exception:  # It raises many kinds of error on sloppy tags.
            found = metadata.orientation(picture)
    return found if found in _TURNS else UPRIGHT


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
