"""Fits a file into a number of bytes. Alpha is coarsened only if level 1 would not fit otherwise."""

import bisect
import dataclasses
import functools
import warnings
from typing import NamedTuple

import numpy as np

from sic_jax.codec import contents
from sic_jax.coding.bitstream import alpha, container, parts, webp
from sic_jax.errors import SicError, SicWarning

_VALUES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
_PART_FRAMING = 6
# Alpha of less than a byte for so many pixels is a small part of any real file, and would take long to coarsen.
_PIXELS_A_BYTE = 2**15


class _Coarse(NamedTuple):
    part: bytes
    halvings: int
    values: int


def fit(data: bytes, max_bytes: int) -> bytes:
    """Like `container.truncate`, and a refusal says what takes the room."""
    first = container.parse(data, 1)
    if first.sizes[0] <= max_bytes:
        return container.truncate(data, max_bytes=max_bytes)
    if first.header.lossless:
        raise SicError(
            f"the file is lossless, so its {first.sizes[0]:,} bytes cannot be cut to {max_bytes:,}: "
            "decompress it, and compress that picture to the size"
        )
    sizes = contents.part_sizes(first)
    worthwhile = sizes.get("alpha", 0) > first.header.width * first.header.height // _PIXELS_A_BYTE
    if worthwhile and (smaller := _with_coarse_alpha(container.parse(data), max_bytes)):
        return container.truncate(smaller, max_bytes=max_bytes)
    shares = " and ".join(f"{size:,} for {name}" for name, size in sizes.items() if size)
    raise SicError(
        f"level 1 alone takes {first.sizes[0]:,} bytes, more than the {max_bytes:,} allowed"
        + (f"; that includes {shares}" if shares else "")
    )


def nearest_level(data: bytes, cut: bytes) -> int:
    """The level whose end is nearest to that of a file cut from `data`."""
    levels, kept = container.parse(data).levels, container.parse(cut)
    whole = len(kept.levels)
    return whole + (whole < len(levels) and 2 * len(kept.partial) > len(levels[whole]))


def _with_coarse_alpha(file: container.Container, max_bytes: int) -> bytes | None:
    plane, bare = alpha.detach(file)
    assert plane is not None
    room, spare = (max_bytes - size - _PART_FRAMING for size in (bare.sizes[0], bare.sizes[-1]))
    if room <= 0:
        return None
    # Half of what level 1 leaves is for the later levels, if they can use it.
    found = _best_within(plane, max(room // 2, spare)) or _best_within(plane, room)
    if found is None:
        return None
    scale = f" at 1/{2**found.halvings} of its width and height" if found.halvings else ""
    message = f"exact alpha does not fit in {max_bytes:,} bytes, so it was coarsened to {found.values} values{scale}"
    warnings.warn(message, SicWarning, stacklevel=3)
    return dataclasses.replace(bare, parts={**bare.parts, parts.ALPHA: found.part}).to_bytes()


def _best_within(plane: np.ndarray, room: int) -> _Coarse | None:
    """Few values make bands in a soft edge, and a small plane blurs a hard one, so the squared error decides."""
    found = []
    for halvings in range(alpha.MOST_HALVINGS + 1):
        if max(plane.shape) <= webp.LARGEST_SIDE << halvings and (finest := _finest_within(plane, halvings, room)):
            found.append(finest)
            if finest.values == _VALUES[-1]:
                break

    def error(coarse: _Coarse) -> float:
        difference = alpha.from_part(coarse.part, *plane.shape).astype(np.float32) - plane
        return float(np.square(difference, out=difference).mean())

    return min(found, key=error, default=None)


def _finest_within(plane: np.ndarray, halvings: int, room: int) -> _Coarse | None:
    part = functools.cache(functools.partial(alpha.coarse_part, plane, halvings))
    count = bisect.bisect_right(_VALUES, room, key=lambda values: len(part(values)))
    return _Coarse(part(_VALUES[count - 1]), halvings, _VALUES[count - 1]) if count else None
