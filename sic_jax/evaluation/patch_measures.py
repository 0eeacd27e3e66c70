"""Fréchet and kernel distances between the patches of the originals and of the decoded pictures."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sic_jax.data.sources import Source
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation.names import DEVIATION, PSEUDO_VALUE
from sic_jax.metrics import distribution, patches
from sic_jax.metrics.dinov2 import Dinov2
from sic_jax.metrics.inception import HOW_TO_GET, Inception


class Network(Protocol):
    description: str

    def features(self, image: np.ndarray, patch_size: int) -> np.ndarray: ...


class _Need(NamedTuple):
    title: str
    patches: int
    pictures: int = 1


_INCEPTION = {"fid": _Need("FID", Inception.width + 1), "kid": _Need("KID", distribution.KID_SUBSET)}
_DINOV2 = {"fd_dinov2": _Need("fd_dinov2", Dinov2.width + 1), "kd_dinov2": _Need("kd_dinov2", 2, 2)}
NEEDS = _INCEPTION | _DINOV2


def for_metrics(metrics: Sequence[str], inception: Network | None, size: int) -> list["PatchMeasure"]:
    """A measure for each network that the metrics need."""
    found = []
    if wanted := [name for name in _INCEPTION if name in metrics]:
        if inception is None:
            raise SicError(f"FID and KID need --inception FILE: {HOW_TO_GET}")
        found.append(PatchMeasure(inception, wanted, size))
    if wanted := [name for name in _DINOV2 if name in metrics]:
        found.append(PatchMeasure(Dinov2.load(), wanted, size))
    return found


class PatchMeasure:
    def __init__(self, network: Network, metrics: Sequence[str], size: int) -> None:
        self._network, self._metrics, self._size = network, metrics, size
        self.description = f"{network.description}, on patches of {size} pixels"

    def check(self, source: Source) -> None:
        counts: list[int] = []
        unmet = [NEEDS[name] for name in self._metrics]
        for index in range(len(source)):
            try:
                counts.append(len(patches.cut(source.read(index), self._size)))
            except SicError:
                continue  # It is named when its turn to be scored comes.
            if not (unmet := [need for need in unmet if sum(counts) < need.patches or len(counts) < need.pictures]):
                return
        if len(counts) < unmet[0].pictures:
            raise SicError(f"too few pictures: {unmet[0].title} needs {unmet[0].pictures}, and there is {len(counts)}")
        raise SicError(
            f"too few patches: {unmet[0].title} needs {unmet[0].patches:,}, "
            f"and at --patch-size {self._size} these pictures give {sum(counts):,}"
        )

    def observe(self, pixels: np.ndarray, truth: np.ndarray | None) -> np.ndarray:
        return self._network.features(pixels, self._size)

    def summarise(
        self, originals: Sequence[np.ndarray], decoded: Sequence[np.ndarray], labels: Sequence[int] = ()
    ) -> Mapping[str, Any]:
        figures: dict[str, Any] = {}
        for name in self._metrics:
            figures[name], pseudo_values = _distance(name, originals, decoded)
            if len(pseudo_values):
                figures[name + DEVIATION] = float(np.std(pseudo_values, ddof=1) / len(pseudo_values) ** 0.5)
                figures[name + PSEUDO_VALUE] = pseudo_values
            if not labels:
                continue
            try:
                figures[f"class_{name}"] = distribution.by_class(
                    lambda a, b, name=name: _distance(name, a, b)[0], originals, decoded, labels
                )
            except SicError as error:
                warnings.warn(f"no per-class {name}: {error}", SicWarning, stacklevel=1)
        return figures


def _distance(name: str, originals: Sequence[np.ndarray], decoded: Sequence[np.ndarray]) -> tuple[float, np.ndarray]:
    """The distance, and each picture's pseudo-value if it has them."""
    if name == "kd_dinov2":
        return distribution.paired_kernel_distance(originals, decoded)
    distance = distribution.kernel_distance if name == "kid" else distribution.frechet_distance
    return distance(np.concatenate(originals), np.concatenate(decoded)), np.empty(0)
