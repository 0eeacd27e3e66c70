"""Sets of pictures that each have a label or a map of classes."""

from typing import Protocol

import numpy as np

from sic_jax.data.digits import open_digits
from sic_jax.data.scenes import open_scenes
from sic_jax.data.sources import Source


class LabelledSource(Source, Protocol):
    def truth(self, index: int) -> np.ndarray:
        """A label [], or a map [H, W] of the picture's size."""


def open_labelled(spec: str, task: str, classes: int, split: str, short_side: int = 0) -> LabelledSource:
    """`task` is "label" or "segmentation"; `split` is "train", "validation" or "test"."""
    return open_digits(spec, classes, split) if task == "label" else open_scenes(spec, classes, split, short_side)
