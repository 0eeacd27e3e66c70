"""Cuts a file where its picture first reaches a score in SSIMULACRA2."""

import bisect
import warnings

import numpy as np

from sic_jax import compilation
from sic_jax.codec.codec import Codec
from sic_jax.coding.bitstream import container
from sic_jax.errors import SicWarning
from sic_jax.evaluation.scoring import SMALLEST_SIDES, Scorer
from sic_jax.pictures import images

_METRIC = "ssimulacra2"
# A divisible level is tried at this many places.
_CUTS = 32


def fit(codec: Codec, data: bytes, original: np.ndarray, quality: float) -> bytes:
    """The picture that counts is the one that `decompress` gives by default. `original` is in sRGB."""
    compilation.enable_cache()
    against = Scorer([_METRIC]).against(_as_seen(original))

    def score(pixels: np.ndarray) -> float:
        return against(_as_seen(pixels))[_METRIC]

    def cut(size: int) -> bytes:
        return container.truncate(data, max_bytes=size)

    decoded, sizes = codec.decode(data), container.parse(data).sizes
    # A later level may score less, so none is skipped.
    for level, size in enumerate(sizes, 1):
        if (found := score(codec.render(decoded, level))) >= quality:
            if level == 1 or not decoded.header.divisible:
                return cut(size)
            places = np.linspace(sizes[level - 2], size, _CUTS + 1).astype(int).tolist()
            first = bisect.bisect_left(places, quality, 1, _CUTS, key=lambda each: score(codec.decompress(cut(each))))
            return cut(places[first])
    message = f"all {len(sizes)} levels were written, and reach a quality of {found:.1f}, not {quality:g}"
    warnings.warn(message, SicWarning, stacklevel=2)
    return data


def _as_seen(pixels: np.ndarray) -> np.ndarray:
    """RGB over a grey background, with its edges repeated if it is too small for the metric."""
    rgb, alpha = images.split_alpha(pixels)
    if alpha is not None:
        rgb = np.rint(128 + (rgb - np.float32(128)) * (alpha[..., None] / np.float32(255))).astype(np.uint8)
    return np.pad(rgb, [*((0, max(SMALLEST_SIDES[_METRIC] - side, 0)) for side in rgb.shape[:2]), (0, 0)], "edge")
