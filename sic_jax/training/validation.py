"""Scores the codec in training on `data.eval`, through real files and with the evaluator's metrics."""

import warnings
from typing import Protocol

import numpy as np

from sic_jax.bitstream import container
from sic_jax.codec.codec import Codec
from sic_jax.codec.model_file import Model
from sic_jax.data.sources import open_source
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation.scoring import Scorer
from sic_jax.training.settings import DataSettings

_PICTURES_SHOWN = 3


class Validation(Protocol):
    def run(self, model: Model) -> tuple[dict[str, float], np.ndarray, str]:
        """Scores, a uint8 picture [H, W, 3] of examples, and a line for the user."""


class LevelValidation:
    """Holds centre crops of the first usable pictures. They share one size, so they share one compilation."""

    def __init__(self, settings: DataSettings) -> None:
        source, size = open_source(settings.eval, "validation"), settings.eval_size
        self._crops: list[np.ndarray] = []
        problems = []
        for index in range(len(source)):
            if len(self._crops) == settings.eval_images:
                break
            try:
                self._crops.append(_centre(source.read(index), size))
            except SicError as error:
                problems.append(error)
        if not self._crops:
            raise SicError(f"none of the pictures in data.eval can be read: {next(iter(problems), 'it is empty')}")
        for problem in problems:
            warnings.warn(f"skipped: {problem}", SicWarning, stacklevel=1)
        self._scorer = Scorer(("psnr", "lpips"))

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


def _centre(pixels: np.ndarray, size: int) -> np.ndarray:
    """The middle of a picture. A smaller one is mirrored out to the size."""
    top, left = (max(side - size, 0) // 2 for side in pixels.shape[:2])
    crop = pixels[top : top + size, left : left + size]
    return np.pad(crop, [(0, size - side) for side in crop.shape[:2]] + [(0, 0)], "symmetric")
