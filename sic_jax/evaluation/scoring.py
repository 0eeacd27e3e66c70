"""Scores 8-bit pictures against an original, whose features are computed once."""

import functools
import threading
from collections.abc import Callable, Collection, Iterable
from typing import Any

import jax
import numpy as np

from sic_jax import compilation, devices
from sic_jax.coding.runtime import sessions
from sic_jax.metrics import backbones, butteraugli, pretrained
from sic_jax.metrics.catalogue import METRICS

# Every metric that compares two pictures, and the smallest side that it can score.
SMALLEST_SIDES = {name: metric.smallest_side for name, metric in METRICS.items()}
SMALLEST_SIDES["butteraugli"] = butteraugli.SMALLEST_SIDE
# Up to this many pixels, a CPU scores by quicker means that take about twice the memory.
SMALL_PICTURE = 2**20


def at_once(pixels: np.ndarray) -> int:
    """How many pictures of this size to score side by side. One alone leaves some of a CPU's cores idle."""
    return min(sessions.threads(), 2) if pixels.size <= 3 * SMALL_PICTURE else 1


def at_hand(names: Iterable[str]) -> list[str]:
    """Those of these JAX metrics that need no download."""
    return [name for name in names if not METRICS[name].network or pretrained.at_hand(METRICS[name].network)]


class Scorer:
    def __init__(self, names: Iterable[str]) -> None:
        devices.share_memory()
        devices.refuse_if_forked("scoring")
        self._names = list(names)
        if "butteraugli" in self._names:
            butteraugli.program()
        self._weights = {name: METRICS[name].weights() or {} for name in self._names if name in METRICS}
        self._on_device: dict[tuple[str, bool], Any] = {}

    def too_small_for(self, pixels: np.ndarray) -> list[str]:
        """The metrics that a picture of this size cannot have."""
        return [name for name in self._names if min(pixels.shape[:2]) < SMALLEST_SIDES[name]]

    def against(self, original: np.ndarray) -> Callable[..., dict[str, float]]:
        """A function that scores uint8 [H, W, 3] by every metric that the size allows, but for those `known`.

        Several threads may call it at once.
        """
        usable = [name for name in self._names if name not in self.too_small_for(original)]
        lock = threading.Lock()

        @functools.cache
        def prepared(name: str) -> tuple[Any, Any]:
            weights = self._weights_for(name, original)
            return weights, _compiled(name)[0](weights, original)

        def measure(name: str, picture: np.ndarray) -> float:
            if name == "butteraugli":
                return butteraugli.distance(original, picture)
            with lock:
                (weights, reference), (features, distance) = prepared(name), _compiled(name)
            return float(distance(weights, reference, features(weights, picture)))

        def score(picture: np.ndarray, known: Collection[str] = ()) -> dict[str, float]:
            return {name: measure(name, picture) for name in usable if name not in known}

        return score

    def _weights_for(self, name: str, pixels: np.ndarray) -> Any:
        fast = jax.default_backend() == "cpu" and pixels.size <= 3 * SMALL_PICTURE
        if (name, fast) not in self._on_device:
            weights = self._weights[name]
            self._on_device[name, fast] = jax.device_put(backbones.for_cpu(weights) if fast else weights)
        return self._on_device[name, fast]


@functools.cache
def _compiled(name: str) -> tuple[Any, Any]:
    metric = METRICS[name]

    # An accelerator would otherwise multiply in TF32 or bfloat16, and the scores would depend on it.
    @jax.default_matmul_precision("highest")
    def features(weights: Any, pixels: jax.Array) -> Any:
        return metric.features(weights, pixels[None] / 255)

    @jax.default_matmul_precision("highest")
    def distance(weights: Any, original: Any, decoded: Any) -> jax.Array:
        return metric.distance(weights, original, decoded)[0]

    return compilation.jit(features), compilation.jit(distance)
