"""Measures of a whole set of decoded pictures, and the one among them that asks a judge what they show."""

import hashlib
import runpy
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from sic_jax import files
from sic_jax.codec import families, model_file, runners
from sic_jax.contracts.architecture import TASKS
from sic_jax.contracts.model import Model
from sic_jax.data.sources import Source
from sic_jax.errors import SicError, SicWarning
from sic_jax.metrics import distribution
from sic_jax.pictures import digits

# From uint8 [H, W, 3] to its label or map, and to a vector of features, which may be empty.
Predict = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class SetMeasure(Protocol):
    description: str  # Names the network. Observations are reused only while it stays the same.

    def check(self, source: Source) -> None:
        """Refuses a set that it cannot measure."""

    def observe(self, pixels: np.ndarray, truth: np.ndarray | None) -> np.ndarray:
        """Rows [N, D] for one picture."""

    def summarise(
        self, originals: Sequence[np.ndarray], decoded: Sequence[np.ndarray], labels: Sequence[int] = ()
    ) -> Mapping[str, Any]:
        """From each picture's rows, and its label if it has one: the figures, and arrays with one for each picture."""


class Judge:
    """Accuracy or mIoU of a network that reads Y from pictures, and Fréchet distances in that network's features.

    A picture's row holds, for each class: how often it was predicted rightly, was true, and was predicted. Then
    come the features.
    """

    def __init__(self, predict: Predict, task: str, classes: int, ignored: Sequence[int], description: str) -> None:
        self.task, self.classes, self.description = task, classes, description
        self._predict, self._ignored = predict, ignored

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Opens a model file from training, or a Python file that wraps another network (docs/reference/config.md)."""
        data = files.read_bytes(path)
        digest = hashlib.sha256(data).hexdigest()[:16]
        if Path(path).suffix != ".py":
            return cls.from_model(model_file.from_bytes(data, str(path)), f", SHA-256 {digest}…")
        try:
            module = runpy.run_path(str(path))
            predict, task, classes = module["predict"], module["TASK"], int(module["CLASSES"])
        except Exception as error:  # It is the user's code.
            raise SicError(f"{path} must define predict, TASK and CLASSES: {type(error).__name__}: {error}") from error
        if task not in TASKS:
            raise SicError(f"TASK in {path} must be one of {', '.join(TASKS)}, got {task!r}")

        def guarded(rgb: np.ndarray) -> Any:
            try:
                return predict(rgb)
            except Exception as error:
                raise SicError(f"predict in {path} failed: {type(error).__name__}: {error}") from error

        return cls(guarded, task, classes, module.get("IGNORED", ()), f"{Path(path).name}, SHA-256 {digest}…")

    @classmethod
    def from_model(cls, model: Model, origin: str = "") -> Self:
        arch = model.arch
        if families.kind(arch.kind).scheme is not None:
            raise SicError("the judge is a codec; train one with the preset `classifier` or `segmenter`")
        run = runners.Runner(model)

        def predict(rgb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pixels = digits.to_digit(rgb)[..., None] if arch.task == "label" else rgb
            logits, features = run("judge", pixels / np.float32(255))
            return logits.argmax(axis=-1), features

        kind = "classifier" if arch.task == "label" else "segmenter"
        return cls(predict, arch.task, arch.classes, arch.ignored, f"a sic_jax {kind}{origin}")

    def check(self, source: Source) -> None:
        pass

    def observe(self, pixels: np.ndarray, truth: np.ndarray | None) -> np.ndarray:
        assert truth is not None
        found: Any = self._predict(pixels)
        predicted, features = map(np.asarray, found if isinstance(found, tuple) else (found, ()))
        if predicted.shape != truth.shape or predicted.dtype.kind not in "iu":
            raise SicError(f"the judge gave {predicted.dtype} {predicted.shape} for classes of shape {truth.shape}")
        if predicted.min() < 0 or predicted.max() >= self.classes:
            raise SicError(f"the judge gave a class outside 0 to {self.classes - 1}")
        counted = ~np.isin(truth, self._ignored)
        predicted, truth = predicted[counted], truth[counted]
        counts = [np.bincount(x, minlength=self.classes) for x in (truth[predicted == truth], truth, predicted)]
        return np.concatenate([*counts, features.ravel()], dtype=np.float64)[None]

    def summarise(
        self, originals: Sequence[np.ndarray], decoded: Sequence[np.ndarray], labels: Sequence[int] = ()
    ) -> dict[str, float]:
        figures = self.agreement(np.vstack(decoded))
        real, fake = (np.vstack(rows)[:, 3 * self.classes :] for rows in (originals, decoded))
        if not real.shape[1]:
            return figures
        try:
            figures["frechet"] = distribution.frechet_distance(real, fake)
            if labels:
                figures["class_frechet"] = distribution.conditional_frechet_distance(real, fake, np.array(labels))
        except SicError as error:
            missing = "per-class Fréchet distance" if "frechet" in figures else "Fréchet distance"
            warnings.warn(f"no {missing}: {error}", SicWarning, stacklevel=1)
        return figures

    def agreement(self, rows: np.ndarray) -> dict[str, float]:
        """The share of right labels or pixels; for maps also the mean IoU of the classes that occur."""
        right, true, predicted = rows[:, : 3 * self.classes].sum(axis=0).reshape(3, -1)
        if not true.any():
            raise SicError("every label is of an ignored class")
        figures = {"accuracy": float(right.sum() / true.sum())}
        if self.task == "segmentation":
            figures["miou"] = float(np.mean(right[true > 0] / (true + predicted - right)[true > 0]))
        return figures
