"""A file's samples at their own depth, and their reduction to 8 bits."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import conversion, icc, spaces

CHANNELS = {"L": 1, "RGB": 3, "CMYK": 4, "LAB": 3}
_WHITE = 65535
# Twelve bits held in 16 span a sixteenth of the range, and even a dark photo spans more than a tenth.
_NARROW = 255 / 10
# Sharpening and resampling leave floats a little past black and white.
_OVERSHOOT = 0.1


class Samples(NamedTuple):
    values: np.ndarray  # [H, W, C]: the mode's channels, and then any alpha. Integers, or floats from 0 to 1.
    mode: str  # One of `CHANNELS`. Lab is always uint16, with a and b offset by half of that range.
    bits: int
    inverted: bool = False  # Zero is white.
    premultiplied: bool = False


def warn_reduced(bits: int, name: str) -> None:
    if bits > 8:
        warnings.warn(f"{name} was reduced from {bits} to 8 bits", SicWarning, stacklevel=3)


def to_8_bits(
    samples: Samples, profile: bytes | None, name: str
) -> tuple[Image.Image, np.ndarray | None, bytes | None]:
    """Gives the colours, the alpha if there is any, and the profile that describes those colours."""
    colour, alpha = to_16_bits(samples, name)
    tables = np.broadcast_to(_rounded(np.arange(_WHITE + 1)), (4, _WHITE + 1))
    if samples.bits > 8:
        tables, profile = _shadow_tables(profile) or (tables, profile)
    planes = [Image.fromarray(tables[index][colour[..., index]]) for index in range(colour.shape[2])]
    if samples.bits > 8:
        refuse_collapse(planes, lambda: samples, name)
    warn_reduced(samples.bits, name)
    return Image.merge(samples.mode, planes), alpha, profile


def to_16_bits(samples: Samples, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """The colours as uint16 [H, W, C], with zero for black and alpha divided out, and any alpha as uint8 [H, W]."""
    values, count = _full_range(samples, name), CHANNELS[samples.mode]
    colour, alpha = values[..., :count], values[..., count] if values.shape[2] > count else None
    if samples.premultiplied and alpha is not None:
        divisor = np.maximum(alpha, 1)[..., None]
        colour = np.minimum(colour.astype(np.uint32) * _WHITE // divisor, _WHITE).astype(np.uint16)
    return _WHITE - colour if samples.inverted else colour, None if alpha is None else _rounded(alpha)


def refuse_collapse(planes: Sequence[Image.Image], deep: Callable[[], Samples], name: str) -> None:
    """Measurements, and shallow pictures in a deep file, use so little of the range that 8 bits would merge them.

    `planes` are the colours in 8 bits. `deep` is called only if those span little.
    """
    counts = np.sum([plane.histogram() for plane in planes], axis=0)
    left = np.flatnonzero(counts)
    # A few hot or dead pixels do not widen the range. Stars and text do, since they take many values.
    if len(left) > 2 * _NARROW or np.ptp(np.flatnonzero(counts > counts.sum() // 1000)) > _NARROW:
        return
    samples = deep()
    channels = [np.unique(samples.values[..., index]) for index in range(CHANNELS[samples.mode])]
    if max(map(len, channels)) > len(left):
        used = np.unique(np.concatenate(channels))
        white = 1 if used.dtype.kind == "f" else 2**samples.bits - 1
        raise SicError(
            f"{name} uses only the values {used[0]:g} to {used[-1]:g} of {white}, so 8 bits would keep {len(left)} "
            f"of its {len(used)} values: stretch it to the whole range first"
        )


def _full_range(samples: Samples, name: str) -> np.ndarray:
    values, white = samples.values, 2**samples.bits - 1
    low, high = values.min(), values.max()
    if values.dtype.kind == "f":
        if not (low >= -_OVERSHOOT and high <= 1 + _OVERSHOOT):
            raise SicError(
                f"{name} has floating-point values from {low:g} to {high:g}, where 0 is black and 1 is white: "
                "scale or tone-map it to that range first"
            )
        return np.rint(np.clip(values, 0, 1, dtype=np.float32) * _WHITE).astype(np.uint16)
    if low < 0 or high > white:
        raise SicError(f"{name} has values from {low} to {high}, where 0 is black and {white} is white: scale it first")
    if samples.bits >= 16:
        return (values >> (samples.bits - 16)).astype(np.uint16)
    return np.rint(np.linspace(0, _WHITE, white + 1)).astype(np.uint16)[values.astype(np.uint16)]


def _rounded(values: np.ndarray) -> np.ndarray:
    return ((values.astype(np.uint32) + 128) // 257).astype(np.uint8)


def _shadow_tables(profile: bytes | None) -> tuple[np.ndarray, bytes] | None:
    """Eight bits of nearly linear light would band in the shadows, so such pixels get sRGB's curve first.

    Gives uint8 [3, 65536] and the profile of its values.
    """
    if profile is None:
        return None
    colorants = spaces.SRGB.colorants if icc.model(profile) == b"GRAY" else icc.colorants(profile)
    if colorants is None or (curves := conversion.curves(profile, spaces.custom(colorants)))[:, 1].max() < 3:
        return None
    tables = [np.interp(np.arange(_WHITE + 1) / 257, np.arange(256), curve) for curve in curves]
    return np.rint(tables).astype(np.uint8), icc.profile(spaces.custom(colorants))
