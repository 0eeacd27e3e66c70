"""Scores the codec in training on `data.eval`, through real files and with the evaluator's metrics."""

import warnings
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from sic_jax.codec.codec import Codec
from sic_jax.coding.bitstream import container
from sic_jax.contracts.model import Model
from sic_jax.data.labelled import LabelledSource
from sic_jax.data.sources import Source
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation.contenders import RealismContender
from sic_jax.evaluation.scoring import Scorer, at_hand
from sic_jax.evaluation.set_measures import Judge

_PICTURES_SHOWN = 3
_WIDEST_ROW = 1024

T = TypeVar("T")


class Validation(Protocol):
    def run(self, model: Model) -> tuple[dict[str, float], np.ndarray, str]:
        """Scores, a uint8 picture [H, W, 3] of examples, and a line for the user."""


class LevelValidation:
    """Holds centre crops of the first usable pictures. They share one size, so they share one compilation.

    `shown` is a larger part of the first picture, for the sheet that a finished run leaves.
    """

    def __init__(self, source: Source, count: int, size: int) -> None:
        self._crops = _first(source, count, lambda index: _centre(source.read(index), size))
        self.shown = _first(source, 1, lambda index: _middle(source.read(index), 2 * size), warn=False)[0]
        self._scorer = Scorer(at_hand(("psnr", "lpips")))

    def run(self, model: Model) -> tuple[dict[str, float], np.ndarray, str]:
        """Mean scores for each level, and a picture: a row per crop, the original first and then the levels."""
        codec, scores = Codec(model), []
        rows: list[np.ndarray] = []
        for crop in self._crops:
            data = codec.compress(crop)
            decoded, score = codec.decode(data), self._scorer.against(crop)
            pictures = [codec.render(decoded, level) for level in range(1, codec.levels + 1)]
            rates = [24 * size / crop.size for size in container.parse(data).sizes]
            scores.append([{"bpp": bpp} | score(picture) for bpp, picture in zip(rates, pictures, strict=True)])
            if len(rows) < _PICTURES_SHOWN:
                rows.append(np.hstack([crop, *pictures]))
        means = {
            f"eval/{name}/{level}": float(np.mean([each[name] for each in found]))
            for level, found in enumerate(zip(*scores, strict=True), 1)
            for name in found[0]
        }
        ends = (
            f"level {level}: {means[f'eval/bpp/{level}']:.3f} bpp, {means[f'eval/psnr/{level}']:.2f} dB"
            for level in sorted({1, codec.levels})
        )
        return means, np.vstack(rows), "; ".join(ends)


class _Labelled:
    def __init__(self, source: LabelledSource, count: int) -> None:
        self._examples = _first(source, count, lambda index: (source.read(index), source.truth(index)))

    def _row(self, pictures: list[np.ndarray]) -> np.ndarray:
        """The first pictures side by side, as far as they are as high as the first."""
        height, width = pictures[0].shape[:2]
        return np.hstack([each for each in pictures[: max(_WIDEST_ROW // width, 1)] if len(each) == height])


class LabelledValidation(_Labelled):
    def run(self, model: Model) -> tuple[dict[str, float], np.ndarray, str]:
        """The payload and each decoder's MSE. The picture has the originals, then a row for each decoder."""
        contender = RealismContender(Codec(model), "")
        points = [list(contender.run(pixels, contender.settings, truth)) for pixels, truth in self._examples]
        scores = {"eval/payload_bits": float(np.mean([each[0].facts["payload_bits"] for each in points]))}
        rows, summary = (
            [self._row([pixels for pixels, _ in self._examples])],
            [f"{scores['eval/payload_bits']:.2f} bits"],
        )
        for name, found in zip(("g1", "g2"), zip(*points, strict=True), strict=False):
            scores[f"eval/mse/{name}"] = mse = float(np.mean([point.facts["mse"] for point in found]))
            rows.append(self._row([point.pixels for point in found]))
            summary.append(f"MSE of {name} {mse:.4g}")
        return scores, np.vstack(rows), "; ".join(summary)


class JudgeValidation(_Labelled):
    def run(self, model: Model) -> tuple[dict[str, float], np.ndarray, str]:
        judge = Judge.from_model(model)
        found = judge.agreement(np.concatenate([judge.observe(*example) for example in self._examples]))
        summary = "; ".join(f"{name} {value:.1%}" for name, value in found.items())
        return {f"eval/{k}": v for k, v in found.items()}, self._row([pixels for pixels, _ in self._examples]), summary


def _first(source: Source, count: int, read: Callable[[int], T], warn: bool = True) -> list[T]:
    """The first `count` examples that can be read."""
    found: list[T] = []
    problems = []
    for index in range(len(source)):
        if len(found) == count:
            break
        try:
            found.append(read(index))
        except SicError as error:
            problems.append(error)
    if not found:
        raise SicError(f"none of the pictures in data.eval can be read: {next(iter(problems), 'it is empty')}")
    for problem in problems if warn else ():
        warnings.warn(f"skipped: {problem}", SicWarning, stacklevel=1)
    return found


def _middle(pixels: np.ndarray, size: int) -> np.ndarray:
    top, left = (max(side - size, 0) // 2 for side in pixels.shape[:2])
    return pixels[top : top + size, left : left + size].copy()


def _centre(pixels: np.ndarray, size: int) -> np.ndarray:
    """The middle of a picture. A smaller one is mirrored out to the size."""
    crop = _middle(pixels, size)
    return np.pad(crop, [(0, size - side) for side in crop.shape[:2]] + [(0, 0)], "symmetric")
