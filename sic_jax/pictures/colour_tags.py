"""Finds the colour description that wins by a format's own rules, and gives it as an ICC profile."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import conversion, exif, icc, raw_tags, spaces

_VALUES = np.arange(256) / 255
_UNSPECIFIED = {0, 2}  # H.273 reserves 0, which writers leave in a field that they do not fill in.
_SRGB_CURVE = 13
_HDR = {16: "PQ", 18: "HLG"}
# H.273 gives these a camera's curve. Chromium shows them with BT.1886's gamma in a PNG, and as sRGB in an AVIF.
_VIDEO_CURVES = (1, 6, 11, 12, 14, 15)
# From values to light, by their codes in H.273.
_CURVES: dict[int, Callable[[np.ndarray], np.ndarray]] = {
    **dict.fromkeys(_VIDEO_CURVES, lambda v: v**2.4),
    4: lambda v: v**2.2,
    5: lambda v: v**2.8,
    7: lambda v: np.where(v < 0.0913, v / 4, ((v + 0.1115) / 1.1115) ** (1 / 0.45)),
    8: lambda v: v,
    9: lambda v: np.where(v > 0, 10 ** (2 * (v - 1)), 0),
    10: lambda v: np.where(v > 0, 10 ** (2.5 * (v - 1)), 0),
    _SRGB_CURVE: spaces.srgb_to_linear,
    17: lambda v: v**2.6 * 52.37 / 48,
}

# Gives a profile, or None for sRGB. It raises `ValueError` if its tag cannot be used.
_Reader = Callable[[], bytes | None]


def profile_of(picture: Image.Image, data: bytes, mode: str, name: str, lenient: bool = False) -> bytes | None:
    """None stands for sRGB. `data` is the file, if it is known, and `mode` is L, RGB or CMYK.

    HDR is refused. So is a picture whose only colour tags cannot be used, unless `lenient` lets it be sRGB.
    """
    unusable = []
    for tag, reader in _tags(picture, data, mode, name):
        try:
            return reader()
        except (ValueError, TypeError, ZeroDivisionError):
            unusable.append(tag)
    if unusable and not lenient:
        raise SicError(
            f"{name} has {unusable[0]} that cannot be used, so its colours are unknown: assign it a profile in an "
            "editor, or take them as sRGB with --assume-srgb, or in Python by passing its pixels as an array"
        )
    if unusable:
        message = f"{name} has {unusable[0]} that cannot be used; its pixels are taken as sRGB"
        warnings.warn(message, SicWarning, stacklevel=2)
    return None


def _tags(picture: Image.Image, data: bytes, mode: str, name: str) -> Iterator[tuple[str, _Reader]]:
    """The picture's colour tags, the strongest first. One that is blank says nothing."""
    info, kind = picture.info, picture.format
    cicp = raw_tags.png_cicp(data) if kind == "PNG" else None
    nclx = raw_tags.heif_nclx(data) if kind in ("AVIF", "HEIF") else None
    if not nclx and isinstance(codes := info.get("nclx_profile"), dict):
        nclx = codes["color_primaries"], codes["transfer_characteristics"]
    if nclx:
        _refuse_hdr(nclx[1], name)
    if cicp and not {*cicp[:2]} <= _UNSPECIFIED:
        yield "a cICP chunk", partial(_from_cicp, cicp, name)
    hidden = {"JPEG2000": raw_tags.jpeg2000_profile, "BMP": raw_tags.bmp_profile}.get(kind or "")
    if (profile := info.get("icc_profile") or (hidden and hidden(data))) and not _is_left_over(profile, mode):
        yield "a colour profile", partial(_checked, profile, mode, name)
    if mode == "CMYK":
        return
    if "srgb" in info:
        yield "an sRGB chunk", lambda: None
    if nclx and not {*nclx} <= _UNSPECIFIED:
        yield "an nclx box", partial(_from_codes, nclx[0], _SRGB_CURVE if nclx[1] in _VIDEO_CURVES else nclx[1])
    gamma = info.get("gamma") if isinstance(info.get("gamma"), float) else None  # A text chunk may have that name.
    points = info.get("chromaticity") if isinstance(info.get("chromaticity"), tuple) else None
    if gamma or any(points or ()):
        yield "a gAMA or cHRM chunk", partial(_from_png, gamma, points if any(points or ()) else None)
    tiff = getattr(picture, "tag_v2", {})
    if mode == "RGB" and np.any(np.array(tiff.get(ExifTags.Base.PrimaryChromaticities, 0), object) != 0):
        yield "a set of TIFF chromaticities", partial(_from_tiff, tiff)
    if mode == "RGB" and kind in ("JPEG", "MPO", "TIFF", None):
        with contextlib.suppress(Exception):  # Sloppy EXIF data says nothing.
            if exif.says_adobe_rgb(picture.getexif()):
                yield "an EXIF colour space", partial(icc.profile, spaces.ADOBE_RGB)


def _is_left_over(profile: object, mode: str) -> bool:
    """Editors blank a profile, or keep it when they convert to another colour model. Viewers ignore both."""
    return isinstance(profile, bytes) and (not any(profile) or conversion.is_for_other_pixels(profile, mode))


def _refuse_hdr(transfer: int | None, name: str) -> None:
    if transfer in _HDR:
        raise SicError(f"{name} is HDR ({_HDR[transfer]}), which the codec cannot hold: tone-map it to SDR first")


def _checked(profile: object, mode: str, name: str) -> bytes:
    if not isinstance(profile, bytes):
        raise TypeError
    _refuse_hdr(icc.transfer_code(profile), name)
    if not conversion.usable(profile, mode):
        raise ValueError
    return profile


def _from_cicp(chunk: bytes, name: str) -> bytes | None:
    primaries, transfer, matrix, full_range = chunk
    _refuse_hdr(transfer, name)
    if matrix:
        raise ValueError("PNG holds only RGB")
    return _from_codes(primaries, transfer, bool(full_range))


def _from_codes(primaries: int, transfer: int, full_range: bool = True) -> bytes | None:
    primaries = 1 if primaries in _UNSPECIFIED else primaries
    transfer = _SRGB_CURVE if transfer in _UNSPECIFIED else transfer
    if (primaries, transfer, full_range) == (1, _SRGB_CURVE, True):
        return None
    if primaries not in spaces.PRIMARIES or transfer not in _CURVES:
        raise ValueError("a reserved code")
    values = _VALUES if full_range else np.clip((np.arange(256) - 16) / 219, 0, 1)
    return icc.profile(spaces.custom(spaces.colorants_of(spaces.PRIMARIES[primaries])), _CURVES[transfer](values))


def _from_png(gamma: float | None, chromaticities: Sequence[float] | None) -> bytes | None:
    colorants = spaces.colorants_of(chromaticities or spaces.PRIMARIES[1])
    # Programs write 1 / 2.2 and these primaries when they mean sRGB.
    if spaces.same_primaries(colorants, spaces.SRGB.colorants) and (not gamma or 0.45 <= gamma <= 0.46):
        return None
    if gamma and not 0.1 <= gamma <= 10:
        raise ValueError("no picture has such a gamma")
    return icc.profile(spaces.custom(colorants), _VALUES ** (1 / gamma) if gamma else None)


def _from_tiff(tags: Any) -> bytes | None:
    white = tags.get(ExifTags.Base.WhitePoint, spaces.PRIMARIES[1][:2])
    chromaticities = [float(value) for value in (*white, *tags[ExifTags.Base.PrimaryChromaticities])]
    if (table := tags.get(ExifTags.Base.TransferFunction)) is None:
        return _from_png(1 / 2.2, chromaticities)  # TIFF's default curve.
    curves = np.reshape(table, (1 if len(table) % 3 else 3, -1)) / 65535
    return icc.profile(
        spaces.custom(spaces.colorants_of(chromaticities)), curves[:, :: 257 if curves.size > 768 else 1]
    )
