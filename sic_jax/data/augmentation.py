"""Random changes that make a small set of sharp, reduced photos stand for those that cameras give."""

import numpy as np
from PIL import Image

_LARGEST_ZOOM = 1.6
_MOST_GRAIN = 2.5  # In grey levels.


def augment(crop: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Turns and mirrors a square uint8 crop. With probability `share` each, it is also enlarged and recoloured."""
    crop = np.rot90(crop[:, :: rng.choice([-1, 1])], rng.choice(4, p=[0.625, 0.125, 0.125, 0.125]))
    if rng.random() < share:
        crop = _enlarged(crop, rng)
    if rng.random() < share:
        crop = _recoloured(crop, rng)
    return np.ascontiguousarray(crop)


def _enlarged(crop: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Softer and grainy, like a photo at a sensor's own resolution."""
    side = len(crop) / rng.uniform(1, _LARGEST_ZOOM)
    soft = Image.fromarray(crop).resize(crop.shape[:2], Image.Resampling.LANCZOS, (0, 0, side, side))
    grain = rng.standard_normal((*crop.shape[:2], 1)) + 0.4 * rng.standard_normal(crop.shape)
    return _bytes(np.asarray(soft) + rng.uniform(0, _MOST_GRAIN) * grain)


def _recoloured(crop: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Another saturation, contrast and white balance."""
    grey = crop.mean(axis=-1, keepdims=True)
    colours = grey + rng.uniform(0.3, 1.1) * (crop - grey)
    return _bytes((grey.mean() + rng.uniform(0.7, 1.1) * (colours - grey.mean())) * rng.uniform(0.85, 1.1, 3))


def _bytes(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)
