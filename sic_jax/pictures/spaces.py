"""The RGB colour spaces that a picture can be coded in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ONE = 65536  # ICC's fixed point.
D50 = (63190, 65536, 54061)
_D65 = (0.3127, 0.329)
_BRADFORD = ((0.8951, 0.2664, -0.1614), (-0.7502, 1.7135, 0.0367), (0.0389, -0.0685, 1.0296))

# The x and y of white, red, green and blue, by their code in ITU-T H.273.
PRIMARIES = {
    1: (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    4: (0.31, 0.316, 0.67, 0.33, 0.21, 0.71, 0.14, 0.08),
    5: (*_D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    6: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    7: (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07),
    8: (0.31, 0.316, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    10: (1 / 3, 1 / 3, 1, 0, 0, 1, 0, 0),
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    12: (*_D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    22: (*_D65, 0.63, 0.34, 0.295, 0.605, 0.155, 0.077),
}

# X, Y and Z of red, then of green, then of blue, adapted to D50, in units of 1 / ONE.
Colorants = tuple[int, ...]


class Space(NamedTuple):
    name: str
    colorants: Colorants
    gamma: float | None = None  # None is sRGB's curve.
    cicp: tuple[int, int] | None = None  # H.273's codes for its primaries and its curve, if it has both.


def colorants_of(chromaticities: Sequence[float]) -> Colorants:
    """From the x and y of white, red, green and blue. Raises `ValueError` if they span no space."""
    x, y = np.reshape(np.array(chromaticities, float), (4, 2)).T
    points = np.array([x, y, 1 - x - y])
    white, primaries = points[:, 0], points[:, 1:]
    with np.errstate(all="ignore"):
        matrix = ONE * adaptation(white) @ primaries * np.linalg.solve(primaries, white)
    if not plausible(matrix.T.ravel().tolist()):
        raise ValueError("the chromaticities span no colour space")
    return tuple(round(value) for value in matrix.T.flat)


def adaptation(white: np.ndarray) -> np.ndarray:
    """Bradford's matrix, which takes XYZ under this white to XYZ under D50, where white's Y is 1."""
    cones = np.array(_BRADFORD)
    return np.linalg.inv(cones) @ np.diag((cones @ D50) / (cones @ white)) @ cones / ONE


def plausible(colorants: Sequence[float]) -> bool:
    """Whether colours can be converted both ways."""
    return all(abs(value) < 2 * ONE for value in colorants) and abs(np.linalg.det(_matrix(colorants))) >= 2**-10


def custom(colorants: Colorants) -> Space:
    return Space("custom RGB", colorants)


def same_primaries(first: Colorants, second: Colorants) -> bool:
    """Makers' profiles of one space differ in the third decimal."""
    return bool(np.abs(np.subtract(first, second)).max() < 0.002 * ONE)


def holds(space: Space, colorants: Colorants, linear: np.ndarray | None = None) -> bool:
    """Whether a space has all the colours of other primaries, or their linear colours [N, 3]."""
    to_space = np.linalg.solve(_matrix(space.colorants), _matrix(colorants))
    inside = to_space if linear is None else linear @ to_space.T
    return bool(inside.min() > -0.01 and inside.max() < 1.02)


def narrowest(linear: np.ndarray) -> Space:
    """The first of the usual spaces that has these linear colours [N, 3] of the widest one."""
    return next((space for space in (SRGB, DISPLAY_P3, ADOBE_RGB) if holds(space, WIDEST.colorants, linear)), WIDEST)


def from_xyz(space: Space) -> np.ndarray:
    """The matrix from XYZ under D50 to a space's linear colours."""
    return np.linalg.inv(_matrix(space.colorants))


def from_linear(light: np.ndarray, space: Space) -> np.ndarray:
    if space.gamma:
        return light ** (1 / space.gamma)
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def srgb_to_linear(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def _matrix(colorants: Sequence[float]) -> np.ndarray:
    return np.reshape(colorants, (3, 3)).T / ONE


SRGB = Space("sRGB", colorants_of(PRIMARIES[1]))
DISPLAY_P3 = Space("Display P3", colorants_of(PRIMARIES[12]), cicp=(12, 13))
ADOBE_RGB = Space("Adobe RGB", colorants_of((*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06)), 563 / 256)
WIDEST = Space("BT.2020 with sRGB's curve", colorants_of(PRIMARIES[9]), cicp=(9, 13))
# By their numbers in a file.
NAMED = {
    1: DISPLAY_P3,
    2: ADOBE_RGB,
    3: Space("ProPhoto RGB", colorants_of((0.3457, 0.3585, 0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001)), 1.8),
    4: WIDEST,
    5: Space("BT.2020", WIDEST.colorants, 2.4, (9, 14)),
    6: Space("BT.709", SRGB.colorants, 2.4, (1, 1)),
}
