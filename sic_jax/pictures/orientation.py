"""Turning a picture upright."""

import warnings

from PIL import ExifTags, Image

from sic_jax.errors import SicWarning

_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def _number(picture: Image.Image, name: str) -> int:
    """EXIF's number for it, which Pillow takes from XMP if EXIF has none. It is 1 for an upright picture."""
    try:
        if picture.format == "AVIF":  # Only the file's boxes count, and Pillow has put what they say into EXIF.
            (exif := Image.Exif()).load(picture.info.get("exif", b""))
        else:
            exif = picture.getexif()
        found = exif.get(ExifTags.Base.Orientation, 1)
        return found if found in _TURNS else 1
    except Exception:  # The pixels are intact whatever is wrong here.
        message = f"{name} has EXIF data that cannot be read; its orientation is taken as upright"
        warnings.warn(message, SicWarning, stacklevel=2)
        return 1


def turned(picture: Image.Image, name: str, tags: Image.Image | None = None) -> tuple[Image.Image, bool]:
    """A loaded, upright copy, and whether rows became columns. A turn that `tags` asks for replaces the picture's.

    Pillow's `exif_transpose` also rewrites the other tags, and fails if any of them is sloppy.
    """
    # Pillow turns a TIFF while it loads, and then forgets the tag. A HEIC is upright from the start.
    applied = getattr(picture, "tag_v2", {}).get(ExifTags.Base.Orientation, picture.info.get("original_orientation"))
    picture.load()
    if (number := _number(tags, name) if tags else 1) == 1:
        number = _number(picture, name)
    return picture.copy() if number == 1 else picture.transpose(_TURNS[number]), bool({number, applied} & {5, 6, 7, 8})
