"""Checks the options of `Codec`'s methods, before any work is done."""

import math
import numbers
from typing import Literal

from sic_jax.errors import SicError

Lossless = bool | Literal["auto"]

# Above a camera's 102 megapixels, and a phone's 108.
USUAL_MAX_PIXELS = 120_000_000


def check_sizes(
    level: int | None, bpp: float | None, max_bytes: int | None, quality: float | None, lossless: Lossless
) -> None:
    """At most one of them may decide a file's size."""
    if lossless not in (False, True, "auto"):
        raise SicError(f'lossless must be True, False or "auto", got {lossless!r}')
    sizes = {"level": level, "bpp": bpp, "max_bytes": max_bytes, "quality": quality}
    given = [name for name, value in sizes.items() if value is not None]
    if lossless and lossless != "auto":
        given.append("lossless")
    if len(given) > 1:
        raise SicError(f"{' and '.join(given)} each decide the file's size: give only one")
    if bpp is not None and not (_is_number(bpp) and bpp > 0):
        raise SicError(f"bpp must be a number above 0, got {bpp!r}")
    if max_bytes is not None and not (is_whole(max_bytes) and max_bytes > 0):
        raise SicError(f"max_bytes must be a whole number above 0, got {max_bytes!r}")
    if quality is not None and not (_is_number(quality) and quality <= 100):
        raise SicError(f"the quality must be a number up to 100, got {quality!r}")


def check_pixels(width: int, height: int, max_pixels: int | None) -> None:
    """Decoding takes time and memory in proportion to the pixels, however small a valid file is."""
    if max_pixels is not None and not (_is_number(max_pixels) and max_pixels >= 1):
        raise SicError(f"max_pixels must be a number from 1, got {max_pixels!r}")
    if width * height > (limit := int(max_pixels or USUAL_MAX_PIXELS)):
        raise SicError(
            f"the file's picture is {width}×{height}, more than the limit of {limit:,} pixels; "
            f"to decode it, give --max-pixels {width * height}, or max_pixels={width * height}"
        )


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and -math.inf < float(value) < math.inf


def is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
