"""What a picture file says about its picture: EXIF, XMP and the resolution."""

import contextlib
import re
from typing import NamedTuple

from PIL import ExifTags, Image

from sic_jax.pictures import exif

_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation\s*(?:=\s*[\"']|>)\s*)[0-9]")
_XMP_THUMBNAILS = re.compile(rb"<(xmp|xap):Thumbnails>.*?(?:</\1:Thumbnails>|\Z)", re.DOTALL)
# PNG's keywords for what a person wrote, and Pillow's name for the comment of a JPEG or GIF.
_TEXTS = ("Title", "Author", "Description", "Copyright", "Creation Time", "Disclaimer", "Comment", "comment")
_IPTC_RESOURCE = 0x0404
# Programs write these when nobody has chosen a resolution.
_DEFAULT_DPI = (72, 96)


class Metadata(NamedTuple):
    """Of a picture that is upright."""

    exif: bytes = b""  # From TIFF's header on.
    xmp: bytes = b""
    dpi: tuple[float, float] | None = None
    others: tuple[str, ...] = ()  # The names of what else the source has, which no file keeps.

    def names(self) -> list[str]:
        """What a user would miss."""
        has_exif = self.exif and exif.tags(self.exif) - {ExifTags.Base.Orientation, *exif.RESOLUTION_TAGS}
        chosen = self.dpi and any(round(value) not in _DEFAULT_DPI for value in self.dpi)
        return [name for name, held in (("EXIF", has_exif), ("XMP", self.xmp), ("resolution", chosen)) if held]


NONE = Metadata()


def valid_dpi(dpi: object) -> tuple[float, float] | None:
    """Pillow reports 1 for a TIFF file without a resolution, and PNG cannot store much more than the upper bound."""
    if isinstance(dpi, tuple | list):
        with contextlib.suppress(TypeError, ValueError):
            x, y = map(float, dpi)
            return (x, y) if 1 < x <= 1e7 and 1 < y <= 1e7 else None
    return None


def read(picture: Image.Image, size: tuple[int, ...], sideways: bool) -> Metadata:
    """From a loaded picture, whose upright copy has this size. `sideways` says that rows became columns."""
    info, others = picture.info, _others(picture)
    try:
        block = _bytes(info.get("exif")) or _raw_profile(picture, "exif") or _raw_profile(picture, "APP1")
        while block.startswith(exif.PREFIX):
            block = block.removeprefix(exif.PREFIX)
        block = block or exif.from_tags(exif.descriptive(picture.getexif()))
        block = block and exif.upright(block, size, sideways)
    except Exception:  # Pillow raises many kinds of error on sloppy tags.
        block, others = b"", [*others, "damaged EXIF"]
    # Where JFIF has no resolution, Pillow takes one side's from EXIF, or makes one up.
    made_up = picture.format in ("JPEG", "MPO") and info.get("jfif_unit") not in (1, 2)
    dpi = None if made_up else valid_dpi(info.get("dpi"))
    if dpi and sideways:
        dpi = dpi[1], dpi[0]
    xmp = _bytes(info.get("xmp")) or _raw_profile(picture, "xmp")
    xmp = _XMP_THUMBNAILS.sub(b"", _XMP_ORIENTATION.sub(rb"\g<1>1", xmp))
    return Metadata(block, xmp, dpi or valid_dpi(exif.resolution(block)), tuple(others))


def _others(picture: Image.Image) -> list[str]:
    info, segments = picture.info, getattr(picture, "applist", ())
    iptc = _IPTC_RESOURCE in info["photoshop"] if isinstance(info.get("photoshop"), dict) else False
    found = {
        "IPTC": iptc or ExifTags.Base.IPTCNAA in getattr(picture, "tag_v2", ()) or "Raw profile type iptc" in info,
        "text comments": any(info.get(key) for key in _TEXTS),
        "extended XMP": any(content.startswith(b"http://ns.adobe.com/xmp/extension/") for _, content in segments),
    }
    return [name for name, held in found.items() if held]


def _raw_profile(picture: Image.Image, kind: str) -> bytes:
    """ImageMagick's way to put metadata into a PNG: three lines, then hexadecimal digits."""
    try:
        return bytes.fromhex(picture.info[f"Raw profile type {kind}"].split("\n", 3)[3])
    except (KeyError, IndexError, ValueError):
        return b""


def _bytes(value: object) -> bytes:
    return value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else b""
