"""Scores 8-bit pictures against an original, whose features are computed once."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from sic_jax import compilation
from sic_jax.metrics.catalogue import METRICS


class Scorer:
    def __init__(self, names: Iterable[str]) -> None:
        self._weights = {name: jax.device_put(METRICS[name].weights()) for name in names}

    def too_small_for(self, pixels: np.ndarray) -> list[str]:
        """The metrics that a picture of this size cannot have."""
        return [name for name in self._weights if min(pixels.shape[:2]) < METRICS[name].smallest_side]

    def against(self, original: np.ndarray) -> Callable[[np.ndarray], dict[str, float]]:
        """A function that scores uint8 [H, W, 3] by every metric that the size allows."""
        usable = {name: w for name, w in self._weights.items() if name not in self.too_small_for(original)}
        features = {name: _compiled(name)[0](weights, original) for name, weights in usable.items()}

        def score(picture: np.ndarray) -> dict[str, float]:
            return {name: float(_compiled(name)[1](w, features[name], picture)) for name, w in usable.items()}

        return score


@functools.cache
def _compiled(name: str) -> tuple[Any, Any]:
    metric = METRICS[name]

    def features(weights: Any, pixels: jax.Array) -> Any:
        with jax.default_matmul_precision("highest"):
            return metric.features(weights, pixels[None] / 255)

    def distance(weights: Any, original: Any, pixels: jax.Array) -> jax.Array:
        return metric.distance(weights, original, features(weights, pixels))[0]

    return compilation.jit(features), compilation.jit(distance)
