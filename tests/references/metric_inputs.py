"""The pictures on which the metrics are held to their reference programs."""

from pathlib import Path

import numpy as np
from PIL import Image


def photo():
    return np.asarray(Image.open(Path(__file__).parents[2] / "sic_jax/data/photos/eval/chelsea.png").convert("RGB"))


def pair(height, width):
    """A crop, and a copy that is shifted, darker, coarser and noisy, so that every term of a metric counts."""
    original = photo()[40 : 40 + height, 100 : 100 + width]
    noise = np.random.RandomState(0).randint(0, 24, original.shape)
    return original, np.uint8(np.roll(original, 2, 1) // 16 * 12 + noise)


def dinov2_pictures():
    """One that needs no resizing, and one that is smaller than a patch."""
    return photo()[30:254, 100:324], photo()[100:132, 150:190]
