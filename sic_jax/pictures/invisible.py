"""Replaces the colours under alpha 0, so that they neither reach a file nor cost bytes."""

import numpy as np
from PIL import Image


def filled(rgb: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """uint8 [H, W, 3], in which the visible colours spread smoothly over the rest. A sharp edge would cost bytes."""
    if visible.all():
        return rgb
    if not visible.any():
        return np.full_like(rgb, 128)
    counts = _sums(visible[..., None])
    half = ((_sums(rgb * visible[..., None]) + counts // 2) // np.maximum(counts, 1)).astype(np.uint8)
    coarse = Image.fromarray(filled(half, counts[..., 0] > 0))
    smooth = np.asarray(coarse.resize((2 * coarse.width, 2 * coarse.height), Image.Resampling.BILINEAR))
    return np.where(visible[..., None], rgb, smooth[: rgb.shape[0], : rgb.shape[1]])


def _sums(values: np.ndarray) -> np.ndarray:
    """Of each 2×2 cell."""
    padded = np.pad(values, ((0, values.shape[0] % 2), (0, values.shape[1] % 2), (0, 0)))
    return padded[::2, ::2].astype(np.uint16) + padded[::2, 1::2] + padded[1::2, ::2] + padded[1::2, 1::2]
