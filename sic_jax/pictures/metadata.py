"""What a picture file says about its picture: EXIF, XMP and the resolution."""

import contextlib
import re
from typing import NamedTuple

from PIL import ExifTags, Image

from sic_jax.pictures import attachments, exif, raw_tags

_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation\s*(?:=\s*[\"']|>)\s*)([0-9])")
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
    stretched: bool = False  # Its pixels are not square, so without `dpi` it would have another shape.

    def essential(self) -> "Metadata":
        """What a file must keep even if no metadata is asked for."""
        return Metadata(dpi=self.dpi, stretched=True) if self.stretched else NONE

    def names(self) -> list[str]:
        """What a user would miss."""
        has_exif = self.exif and exif.tags(self.exif) - {ExifTags.Base.Orientation, *exif.RESOLUTION_TAGS}
        chosen = self.dpi and any(round(value) not in _DEFAULT_DPI for value in self.dpi)
        return [name for name, held in (("EXIF", has_exif), ("XMP", self.xmp), ("resolution", chosen)) if held]

    def left_out(self) -> list[str]:
        """What a user would miss if only the essential were kept."""
        return [name for name in (*self.names(), *self.others) if name not in self.essential().names()]


NONE = Metadata()


def valid_dpi(dpi: object) -> tuple[float, float] | None:
    """Pillow reports 1 for a TIFF file without a resolution, and PNG cannot store much more than the upper bound."""
    if isinstance(dpi, tuple | list):
        with contextlib.suppress(TypeError, ValueError):
            x, y = map(float, dpi)
            return (x, y) if 1 < x <= 1e7 and 1 < y <= 1e7 else None
    return None


def is_stretched(dpi: tuple[float, float] | None) -> bool:
    """Rounding to pixels per metre leaves small differences."""
    return dpi is not None and abs(dpi[0] / dpi[1] - 1) > 0.005


def read(picture: Image.Image, size: tuple[int, ...], sideways: bool, data: bytes = b"") -> Metadata:
    """From a loaded picture, whose upright copy has this size. `sideways` says that rows became columns.

    `data` is the file, if it is known.
    """
    others = _others(picture, data)
    try:
        block = _exif(picture) or exif.from_tags(exif.descriptive(picture.getexif()))
        block = block and exif.upright(block, size, sideways)
    except Exception:  # Pillow raises many kinds of error on sloppy tags.
        block, others = b"", [*others, "damaged EXIF"]
    dpi = _resolution(picture, data)
    if dpi and sideways:
        dpi = dpi[1], dpi[0]
    xmp = attachments.unclaimed(_XMP_THUMBNAILS.sub(b"", _XMP_ORIENTATION.sub(rb"\g<1>1", _xmp(picture))))
    in_exif = valid_dpi(exif.resolution(block))
    stretched = is_stretched(dpi if picture.format == "PNG" else dpi or in_exif)  # PNG has a chunk for its shape.
    return Metadata(block, xmp, dpi or in_exif, tuple(others), stretched)


def orientation(picture: Image.Image) -> int | None:
    """By the EXIF data as the file has it, or else by its XMP."""
    in_xmp = _XMP_ORIENTATION.search(_xmp(picture))
    return exif.orientation(_exif(picture)) or (int(in_xmp[2]) if in_xmp else None)


def _exif(picture: Image.Image) -> bytes:
    block = _bytes(picture.info.get("exif")) or _raw_profile(picture, "exif") or _raw_profile(picture, "APP1")
    while block.startswith(exif.PREFIX):
        block = block.removeprefix(exif.PREFIX)
    return block


def _xmp(picture: Image.Image) -> bytes:
    return _bytes(picture.info.get("xmp")) or _raw_profile(picture, "xmp")


def _resolution(picture: Image.Image, data: bytes) -> tuple[float, float] | None:
    """By the format's own fields. One that gives only the pixels' shape gets the usual resolution across."""
    info, tags = picture.info, getattr(picture, "tag_v2", {})
    dpi, density = info.get("dpi"), info.get("aspect")
    if picture.format in ("JPEG", "MPO") and info.get("jfif_unit") not in (1, 2):
        dpi, density = None, info.get("jfif_density")  # Pillow takes one side's from EXIF, or makes one up.
    elif picture.format == "TIFF":
        density = tags.get(ExifTags.Base.XResolution, 0), tags.get(ExifTags.Base.YResolution, 0)
        inch = {2: 1, 3: 2.54}.get(tags.get(ExifTags.Base.ResolutionUnit, 2), 0)
        with contextlib.suppress(TypeError):
            dpi = [inch * value for value in density]
    elif picture.format in ("AVIF", "HEIF") and (shape := raw_tags.heif_pixel_shape(data)):
        density = shape[::-1]
    elif picture.format == "GIF" and data[12:13].strip(b"\0"):
        density = 64, data[12] + 15
    if found := valid_dpi(dpi):
        return found
    with contextlib.suppress(TypeError, ValueError, ZeroDivisionError):
        x, y = map(float, density or ())
        if is_stretched(found := valid_dpi((_DEFAULT_DPI[0], _DEFAULT_DPI[0] * y / x))):
            return found
    return None


def _others(picture: Image.Image, data: bytes) -> list[str]:
    info, segments = picture.info, getattr(picture, "applist", ())
    iptc = _IPTC_RESOURCE in info["photoshop"] if isinstance(info.get("photoshop"), dict) else False
    found = {
        "IPTC": iptc or ExifTags.Base.IPTCNAA in getattr(picture, "tag_v2", ()) or "Raw profile type iptc" in info,
        "text comments": any(info.get(key) for key in _TEXTS),
        "extended XMP": any(content.startswith(b"http://ns.adobe.com/xmp/extension/") for _, content in segments),
        "compressed metadata": picture.format == "JXL" and not info.get("exif") and raw_tags.box(data, b"brob"),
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
