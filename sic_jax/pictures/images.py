"""Reading and writing pictures. The codec, training and evaluation share this reader."""

import io
import os
import re
import warnings
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageCms

from sic_jax import files
from sic_jax.errors import SicError, SicWarning

MAX_PIXELS = 2**27
MAX_SIDE = 2**16 - 1
SUFFIXES = frozenset(
    {".avif", ".bmp", ".gif", ".jp2", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
)
_READ_SUFFIXES = SUFFIXES | {".heic", ".heif"}
_HEIC = rb"....ftyp(?:he[iv][cxms]|m[is]f1)"
_SIGNATURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|RIFF....WEBP|....ftypavi[fs]|II[*+]\0|MM\0[*+]|BM....\0\0\0\0|GIF8[79]a|P[1-6]\s+[#\d]|"
    + _HEIC,
    re.DOTALL,
)
# Named, so that Pillow never hands a file to an outside program, as it does for PostScript.
_FORMATS: tuple[str, ...] = ("PNG", "JPEG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "PPM", "JPEG2000")
_SAVE_OPTIONS: dict[str, dict[str, int]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95},
    "AVIF": {"quality": 95},
}

_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
# Pillow multiplies shallow grey by these.
GREY_STRETCH = {"L;2": 85, "L;4": 17}

ImageLike = np.ndarray | Image.Image | files.PathLike


def read(source: ImageLike) -> np.ndarray:
    """Returns upright sRGB pixels: uint8, [H, W] grey or [H, W, C] with C = 2 (grey, alpha), 3 or 4."""
    if isinstance(source, Image.Image):
        return _from_pillow(source, "the picture")
    if isinstance(source, str | os.PathLike):
        return decode(files.read_bytes(source), os.fspath(source))
    return _from_array(source)


def read_rgb(source: ImageLike) -> np.ndarray:
    """Like `read`, but always [H, W, 3]: grey is repeated and alpha is left out."""
    return split_alpha(read(source))[0]


def decode(data: bytes, name: str) -> np.ndarray:
    """Like `read`, for the content of a picture file. `name` is for messages."""
    with open_picture(data, name) as picture:
        return _from_pillow(picture, name)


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


def turned_upright(picture: Image.Image, name: str) -> Image.Image:
    """A loaded copy. Pillow's `exif_transpose` also rewrites the other tags, and fails if any of them is sloppy."""
    picture.load()
    try:
        turn = _TURNS.get(picture.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # The pixels are intact whatever is wrong here.
        _warn(f"{name} has EXIF data that cannot be read; its orientation is taken as upright")
        turn = None
    return picture.copy() if turn is None else picture.transpose(turn)


def find(folder: files.PathLike) -> list[Path]:
    """Lists the files in a folder and below it that have a picture's suffix or its first bytes, sorted."""
    paths = files.find(folder, lambda path: path.suffix.lower() in _READ_SUFFIXES or _starts_like_a_picture(path))
    if not paths:
        raise SicError(f"{folder} holds no pictures")
    return paths


def check_size(width: int, height: int, name: str) -> None:
    """Refuses an empty picture, and one past `MAX_PIXELS` or `MAX_SIDE`."""
    if width < 1 or height < 1:
        raise SicError(f"{name} is empty: {width}×{height} pixels")
    if width * height > MAX_PIXELS:
        raise SicError(f"{name} is {width}×{height}, more than the limit of {MAX_PIXELS:,} pixels")
    if max(width, height) > MAX_SIDE:
        raise SicError(f"{name} is {width}×{height}, more than the limit of {MAX_SIDE:,} pixels on a side")


def split_alpha(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Splits what `read` returns into RGB [H, W, 3] and alpha [H, W], if there is any."""
    planes = np.atleast_3d(pixels)
    count = planes.shape[2]
    rgb = planes[..., :3] if count >= 3 else np.repeat(planes[..., :1], 3, axis=2)
    return rgb, planes[..., -1] if count in (2, 4) else None


def to_grey(rgb: np.ndarray) -> np.ndarray:
    """The rounded mean of the colours of uint8 [H, W, 3]."""
    return ((rgb.sum(axis=-1, dtype=np.uint16) + 1) // 3).astype(np.uint8)


def to_uint8(pixels: np.ndarray) -> np.ndarray:
    """Rounds float pixels in [0, 1] to 8 bits."""
    scaled = np.clip(np.asarray(pixels), 0.0, 1.0)
    scaled *= 255
    return np.rint(scaled, out=scaled).astype(np.uint8)


def check_suffix(suffix: str) -> str:
    """Returns a suffix in lower case, if it names a type of picture that can be written."""
    if suffix.lower() not in SUFFIXES:
        raise SicError(f"unknown picture type {suffix!r}: use one of {', '.join(sorted(SUFFIXES))}")
    return suffix.lower()


def encode(pixels: np.ndarray, suffix: str = ".png") -> bytes:
    """Returns the content of a picture file of the type that `suffix` names."""
    kind = Image.registered_extensions()[check_suffix(suffix)]
    if kind in ("JPEG", "PPM", "BMP", "GIF", "AVIF") and pixels.shape[2:] in ((2,), (4,)):
        raise SicError(f"{kind} would lose or change this picture's transparency: write a .png")
    buffer = io.BytesIO()
    try:
        Image.fromarray(pixels).save(buffer, kind, **_SAVE_OPTIONS.get(kind, {}))
    except (OSError, ValueError) as error:
        raise SicError(f"cannot store this picture as {kind}: {error}") from error
    return buffer.getvalue()


def write(path: files.PathLike, pixels: np.ndarray) -> None:
    """Writes a picture file of the type that the path's suffix names; PNG if it has none."""
    files.write_bytes(path, encode(pixels, Path(path).suffix or ".png"))


def _starts_like_a_picture(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return bool(_SIGNATURE.match(file.read(16)))
    except OSError:
        return False


def _from_array(source: object) -> np.ndarray:
    expected = "expected a path, a PIL image, or a uint8 array of shape H×W or H×W×C with C from 1 to 4"
    if not hasattr(source, "__array__"):
        raise SicError(f"{expected}; got {type(source).__name__}")
    pixels = np.asarray(source)
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (2,), (3,), (4,)):
        raise SicError(f"{expected}; got {pixels.dtype} of shape {pixels.shape}")
    check_size(pixels.shape[1], pixels.shape[0], "the array")
    return pixels[..., 0] if pixels.shape[2:] == (1,) else pixels


def _from_pillow(picture: Image.Image, name: str) -> np.ndarray:
    check_size(picture.width, picture.height, name)
    try:
        if getattr(picture, "is_animated", False):
            _warn(f"{name} has several frames; the first is used")
        stored = raw_mode(picture)
        upright = turned_upright(picture, name)
    except Exception as error:  # As in `decode`: this is where the pixels are read.
        raise SicError(f"{name} is damaged: {error}") from error
    try:
        return _to_array(upright, stored, name)
    except ValueError as error:
        raise SicError(f"{name} has pixels of the kind {upright.mode}, which cannot be converted: {error}") from error


def _to_array(upright: Image.Image, stored: str, name: str) -> np.ndarray:
    profile = upright.info.get("icc_profile")
    if upright.mode == "LAB":
        profiles = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(upright, *profiles, outputMode="RGB"))
    if upright.mode == "I" and ";16" not in stored and np.asarray(upright).max() < 256:
        raise SicError(f"{name} has 32-bit pixels, all below 256, whose range is unclear; convert it to 8 bits first")
    if upright.mode == "F":
        raise SicError(f"{name} has floating-point pixels; convert it to 8 or 16 bits first")
    if re.search(r";16[BLN]", stored) or upright.mode.startswith("I"):
        _warn(f"{name} was reduced from 16 to 8 bits")
    if upright.mode.startswith("I"):
        upright = _scale_to_8_bits(upright, name)

    grey = upright.mode in ("1", "L", "LA", "La") or stored.startswith("LA")
    # Pillow brings the pixels to 8 bits, but not the value that marks the transparent ones.
    if (key := upright.info.get("transparency")) is not None:
        if stored in GREY_STRETCH:
            upright.info["transparency"] = key * GREY_STRETCH[stored]
        elif stored == "RGB;16B":
            upright.info["transparency"] = tuple(value >> 8 for value in key)
    alpha, palette = None, upright.mode in ("P", "PA")
    if upright.has_transparency_data:
        upright = upright.convert("LA" if grey else "RGBA")
        alpha = np.asarray(upright.getchannel("A"))
    colour = np.asarray(_to_srgb(upright, profile, grey, name))
    if palette and (colour == colour[..., :1]).all():
        colour = colour[..., 0]  # GIF has no other way to store grey.
    return colour if alpha is None else np.dstack([colour, alpha])


def _scale_to_8_bits(picture: Image.Image, name: str) -> Image.Image:
    values = np.asarray(picture).astype(np.int32)
    if values.min() < 0 or values.max() > 0xFFFF:
        raise SicError(f"{name} has pixels outside the 16-bit range; convert it to 8 or 16 bits first")
    grey = ((values + 128) // 257).astype(np.uint8)
    if "transparency" not in picture.info:
        return Image.fromarray(grey)
    alpha = np.where(values == picture.info["transparency"], 0, 255).astype(np.uint8)
    return Image.fromarray(np.dstack([grey, alpha]))


def _to_srgb(picture: Image.Image, profile: bytes | None, grey: bool, name: str) -> Image.Image:
    mode = "L" if grey else "RGB"
    if profile:
        try:
            source = picture if picture.mode == "CMYK" else picture.convert(mode)
            converted = ImageCms.profileToProfile(
                source, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB"
            )
            assert converted is not None
            return converted.convert(mode)
        except ImageCms.PyCMSError:
            _warn(f"{name} has a colour profile that cannot be used; its pixels are taken as sRGB")
    return picture.convert(mode)


def _warn(message: str) -> None:
    warnings.warn(message, SicWarning, stacklevel=2)
