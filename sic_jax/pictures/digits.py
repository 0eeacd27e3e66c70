"""The small grey pictures that the digit codec reads."""

import numpy as np
from PIL import Image

from sic_jax.pictures import images

SIDE = 32


def to_digit(rgb: np.ndarray) -> np.ndarray:
    """uint8 [H, W, 3] as the grey [32, 32] that the networks read."""
    return rescale(images.to_grey(rgb), SIDE, SIDE)


def rescale(grey: np.ndarray, height: int, width: int) -> np.ndarray:
    return np.asarray(Image.fromarray(grey).resize((width, height), Image.Resampling.BILINEAR))
