"""Cuts a file where its picture first reaches a score in SSIMULACRA2."""

import bisect
import warnings
from typing import TYPE_CHECKING

import numpy as np

from sic_jax import devices
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicWarning
from sic_jax.metrics import quality as quality_score
from sic_jax.pictures.picture import MAX_PIXELS

if TYPE_CHECKING:
    from sic_jax.codec.codec import Codec

# A divisible level is tried at this many places.
_CUTS = 32


def fit(codec: "Codec", data: bytes, original: np.ndarray, quality: float) -> bytes:
    """The picture that counts is the one that `decompress` gives by default. `original` is in sRGB."""
    devices.refuse_if_forked("a quality limit")
    devices.share_memory()
    score = quality_score.against(original)

    def cut(size: int) -> bytes:
        return container.truncate(data, max_bytes=size)

    def score_of_cut(size: int) -> float:
        return score(codec.decompress(cut(size), max_pixels=MAX_PIXELS))

    decoded, sizes = codec.decode(data, max_pixels=MAX_PIXELS), container.parse(data).sizes
    # A later level may score less, so none is skipped.
    for level, size in enumerate(sizes, 1):
        if (found := score(codec.render(decoded, level))) >= quality:
            if level == 1 or not decoded.header.divisible:
                return cut(size)
            places = np.linspace(sizes[level - 2], size, _CUTS + 1).astype(int).tolist()
            first = bisect.bisect_left(places, quality, 1, _CUTS, key=score_of_cut)
            return cut(places[first])
    message = f"all {len(sizes)} levels were written, and reach a quality of {found:.1f}, not {quality:g}"
    warnings.warn(f"{message}; only a lossless file has more", SicWarning, stacklevel=2)
    return data
