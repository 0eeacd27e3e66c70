"""The quality that `--quality` names: SSIMULACRA2, on one scale for pictures of every size and kind."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sic_jax import compilation
from sic_jax.metrics import ssimulacra
from sic_jax.pictures import images


def against(original: np.ndarray) -> Callable[[np.ndarray], float]:
    """A function that scores decoded pictures. All are uint8 sRGB, [H, W] or [H, W, C], with alpha if C is 2 or 4.

    A picture that is too small for the metric's six scales is scored as a part of a large one.
    """
    seen = over_grey(original)
    if min(seen.shape[:2]) < ssimulacra.SIDE_OF_SIX_SCALES:
        return lambda decoded: float(_programs()["crop"](seen, over_grey(decoded))[0])
    features, score = _programs()["features"], _programs()["score"]
    reference = features(seen)
    return lambda decoded: float(score(reference, features(over_grey(decoded)))[0])


@functools.cache
def _programs() -> dict[str, Any]:
    return {
        "features": compilation.jit(lambda pixels: ssimulacra.features(pixels[None] / 255)),
        "score": compilation.jit(ssimulacra.score),
        "crop": compilation.jit(lambda a, b: ssimulacra.crop_score(a[None] / 255, b[None] / 255)),
    }


def over_grey(pixels: np.ndarray) -> np.ndarray:
    """uint8 [H, W, 3]: what shows of a picture on a grey background."""
    rgb, alpha = images.split_alpha(pixels)
    if alpha is None:
        return rgb
    return np.rint(128 + (rgb - np.float32(128)) * (alpha[..., None] / np.float32(255))).astype(np.uint8)
