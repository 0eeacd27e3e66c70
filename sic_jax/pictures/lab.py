"""CIE L*a*b* to RGB, by its formula. Little CMS would interpolate a table of 8 bits, which is up to 8 values off."""

from collections.abc import Sequence

import numpy as np

from sic_jax.pictures import spaces

_STRIP_PIXELS = 2**18
_D50 = (0.3457, 0.3585)


def widened(values: np.ndarray) -> np.ndarray:
    """8-bit [H, W, 3 or 4] as uint16. Lightness and alpha fill the range, whereas a and b gain a fraction."""
    return values.astype(np.uint8) * np.array([257, 256, 256, 257][: values.shape[2]], np.uint16)


def to_rgb(colour: np.ndarray, white: Sequence[float] | None) -> tuple[np.ndarray, spaces.Space]:
    """From uint16 [H, W, 3] to uint8, in the narrowest space that has its colours. `white` is an x and a y."""
    x, y = map(float, white or _D50)
    point = np.array([x, y, 1 - x - y]) / y
    to_d50 = spaces.adaptation(point) * point
    sample = colour[:: len(colour) // 512 + 1, :: colour.shape[1] // 512 + 1].reshape(-1, 3)
    space = spaces.narrowest(_relative_xyz(sample) @ (spaces.from_xyz(spaces.WIDEST) @ to_d50).T)
    matrix, pixels = spaces.from_xyz(space) @ to_d50, np.empty(colour.shape, np.uint8)
    rows = -(-_STRIP_PIXELS // colour.shape[1])
    for top in range(0, len(colour), rows):
        light = np.clip(_relative_xyz(colour[top : top + rows]) @ matrix.T, 0, 1)
        pixels[top : top + rows] = np.rint(255 * spaces.from_linear(light, space))
    return pixels, space


def _relative_xyz(colour: np.ndarray) -> np.ndarray:
    """X, Y and Z as shares of white's."""
    lightness, a, b = colour[..., 0] * (100 / 65535), colour[..., 1] / 256 - 128, colour[..., 2] / 256 - 128
    middle = (lightness + 16) / 116
    roots = np.stack([middle + a / 500, middle, middle - b / 200], axis=-1)
    return np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
