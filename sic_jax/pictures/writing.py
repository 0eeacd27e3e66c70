"""From a `Picture` to a picture file, with as much of its colour and metadata as the type can carry."""

import io
import warnings
from typing import Any, NamedTuple

from PIL import ExifTags, Image, PngImagePlugin

from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import exif, icc, spaces
from sic_jax.pictures.metadata import Metadata, is_stretched
from sic_jax.pictures.picture import Picture, check_size


class _Type(NamedTuple):
    name: str  # Pillow's.
    options: dict[str, Any]
    alpha: bool = False  # It keeps transparency exactly.
    tags: bool = False  # It carries a profile, EXIF and XMP.


_JPEG = _Type("JPEG", {"quality": 95}, tags=True)
_TIFF = _Type("TIFF", {}, alpha=True, tags=True)
_TYPES = {
    # On decoded photos, zlib's level 2 is as small as its default, in under half the time.
    ".png": _Type("PNG", {"compress_level": 2}, alpha=True, tags=True),
    ".webp": _Type("WEBP", {"lossless": True, "exact": True}, alpha=True, tags=True),
    ".avif": _Type("AVIF", {"quality": 95}, tags=True),
    ".jp2": _Type("JPEG2000", {}, alpha=True),
    ".bmp": _Type("BMP", {}),
    ".gif": _Type("GIF", {}),
    **dict.fromkeys((".jpg", ".jpeg"), _JPEG),
    **dict.fromkeys((".tif", ".tiff"), _TIFF),
    **dict.fromkeys((".pgm", ".ppm"), _Type("PPM", {})),
}
SUFFIXES = frozenset(_TYPES)
# What is left of one of JPEG's segments after each one's name, and its largest resolution.
_JPEG_EXIF, _JPEG_XMP, _JPEG_DPI = 65527, 65504, 65535


def check_suffix(suffix: str) -> str:
    """Returns a suffix in lower case, if it names a type of picture that can be written."""
    if suffix.lower() not in SUFFIXES:
        raise SicError(f"unknown picture type {suffix!r}: use one of {', '.join(sorted(SUFFIXES))}")
    return suffix.lower()


def check_quality(suffix: str, quality: int | None) -> None:
    """Refuses a quality that is out of range, or that the type has no use for."""
    if quality is None:
        return
    if (kind := _TYPES[check_suffix(suffix)]).name not in ("JPEG", "WEBP", "AVIF"):
        raise SicError(f"{kind.name} has no quality to choose: only .jpg, .webp and .avif do")
    if not isinstance(quality, int) or not 1 <= quality <= 100:
        raise SicError(f"the quality of {kind.name} must be a whole number from 1 to 100, got {quality!r}")


def encode(picture: Picture, suffix: str, quality: int | None = None) -> bytes:
    """Returns the content of a picture file of the type that `suffix` names.

    `quality` is on that type's own scale. Without it, JPEG and AVIF get 95, and WebP is lossless.
    """
    check_quality(suffix, quality)
    kind = _TYPES[check_suffix(suffix)]
    pixels = picture.pixels if kind.tags else picture.srgb()
    if not kind.alpha and pixels.shape[2:] in ((2,), (4,)):
        if pixels[..., -1].min() < 255:
            raise SicError(f"{kind.name} would lose or change this picture's transparency: write a .png")
        pixels = pixels[..., 0] if pixels.shape[2] == 2 else pixels[..., :3]
    if not kind.tags and picture.space != spaces.SRGB:
        _warn(f"{kind.name} is written without a colour profile, so {picture.space.name} is clipped to sRGB")
    held, image = picture.metadata, Image.fromarray(pixels)
    kept = _within_limits(held, kind)
    if held.dpi and is_stretched(held.dpi) and not kept.dpi:
        image, held = _with_square_pixels(image, held.dpi), held._replace(dpi=None)
    if lost := [name for name in held.names() if name not in kept.names()]:
        _warn(f"{kind.name} cannot carry this picture's {' and '.join(lost)}; a .png can")
    options = kind.options | _metadata_options(kept, kind)
    if quality is not None:
        options |= {"quality": quality, "lossless": False}
    # Without a profile, a camera's mark for Adobe RGB would speak for pixels that are no longer in it.
    marked = kept.exif and pixels.shape[2:] in ((3,), (4,)) and exif.says_adobe_rgb(_parsed(kept.exif))
    if kind.tags and (picture.space != spaces.SRGB or marked):
        options["icc_profile"] = icc.profile(picture.space)
    if kind.name == "PNG":
        options["pnginfo"] = _png_chunks(picture.space, kept.xmp)
    buffer = io.BytesIO()
    try:
        image.save(buffer, kind.name, **options)
    except (OSError, ValueError, RuntimeError) as error:
        raise SicError(f"cannot store this picture as {kind.name}: {error}") from error
    return buffer.getvalue()


def carried(held: Metadata, suffix: str) -> Metadata:
    """What a picture file of this type keeps of the metadata."""
    return _within_limits(held, _TYPES[check_suffix(suffix)])


def _with_square_pixels(image: Image.Image, dpi: tuple[float, float]) -> Image.Image:
    """For a type that has no other way to keep the picture's shape."""
    width, height = (round(side * max(dpi) / density) for side, density in zip(image.size, dpi, strict=True))
    check_size(width, height, "with square pixels, the picture")
    return image.resize((width, height), Image.Resampling.LANCZOS)


def _within_limits(held: Metadata, kind: _Type) -> Metadata:
    if not kind.tags:
        return Metadata(dpi=held.dpi if kind.name == "BMP" else None)
    if kind is _JPEG:
        dpi = held.dpi if held.dpi and max(held.dpi) <= _JPEG_DPI else None
        return Metadata(held.exif * (len(held.exif) <= _JPEG_EXIF), held.xmp * (len(held.xmp) <= _JPEG_XMP), dpi)
    if held.exif and kind.name in ("TIFF", "AVIF"):  # Pillow interprets the block for these.
        try:
            exif.from_tags(exif.descriptive(_parsed(held.exif)))
        except Exception:  # It raises many kinds of error on sloppy tags.
            return held._replace(exif=b"")
    return held


def _metadata_options(held: Metadata, kind: _Type) -> dict[str, Any]:
    block = held.exif
    if kind is _TIFF:
        tags = exif.descriptive(_parsed(block)) if block else {}
        return {"tiffinfo": tags | ({ExifTags.Base.XMLPacket: held.xmp} if held.xmp else {}), "dpi": held.dpi}
    if kind.name in ("WEBP", "AVIF") and held.dpi and not _about_equal(held.dpi, exif.resolution(block)):
        block = exif.with_resolution(block, held.dpi)  # They have no other place for it.
    if kind.name == "AVIF" and block:
        block = exif.without_orientation(block)  # Or Pillow would write the block afresh.
    options = {"exif": block and exif.PREFIX + block, "xmp": held.xmp, "dpi": held.dpi}
    return {name: value for name, value in options.items() if value}


def _about_equal(dpi: tuple[float, float], other: tuple[float, float] | None) -> bool:
    return other is not None and all(abs(a - b) < 0.02 for a, b in zip(dpi, other, strict=True))


def _png_chunks(space: spaces.Space, xmp: bytes) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    if space.cicp:  # Beside the profile, which is for viewers that predate this chunk.
        chunks.add(b"cICP", bytes([*space.cicp, 0, 1]))
    if xmp:
        chunks.add_itxt(b"XML:com.adobe.xmp", xmp)
    return chunks


def _parsed(block: bytes) -> Image.Exif:
    (parsed := Image.Exif()).load(block)
    return parsed


def _warn(message: str) -> None:
    warnings.warn(message, SicWarning, stacklevel=3)
