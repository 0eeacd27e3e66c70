"""The gradient of a whole picture's distortion by its coefficients, taken in windows of one size."""

import itertools
from typing import NamedTuple

import numpy as np

from sic_jax.coding.bases import BLOCK, MEANS
from sic_jax.contracts.scheme import Run
from sic_jax.models.photo import activity, coefficients
from sic_jax.models.photo.architecture import ERRORS, AdaptiveArchitecture

# In blocks. The decoder reaches further than the margin, but too faintly to matter to a search.
_LONGEST, _MARGIN = 64, 4


class Window(NamedTuple):
    """Along one side of the picture."""

    seen: slice
    kept: slice  # In the picture.
    inner: slice  # The same, in the window.


def windows(length: int) -> list[Window]:
    """Their kept parts cover the length once. They are equally long, so that one compilation serves them all."""
    count = max(-(-(length - 2 * _MARGIN) // (_LONGEST - 2 * _MARGIN)), 1)
    side = 2 * -(-(length + 2 * _MARGIN * (count - 1)) // (2 * count))
    starts = np.linspace(0, length - side, count).astype(int).tolist()
    cuts = 0, *((first + side + second) // 2 for first, second in itertools.pairwise(starts)), length
    return [
        Window(slice(start, start + side), slice(low, high), slice(low - start, high - start))
        for start, (low, high) in zip(starts, itertools.pairwise(cuts), strict=True)
    ]


class Slopes:
    """For uint8 pixels [8h, 8w, 3] at one level. The unit of distortion is that of `distortion.Distortion.scale`.

    The distortion is a function of mean errors. It is replaced by its tangent at the first integers that it is given,
    which makes it a sum over the windows.
    """

    def __init__(
        self, arch: AdaptiveArchitecture, run: Run, pixels: np.ndarray, activity_map: np.ndarray, level: int
    ) -> None:
        height, width = (side // BLOCK for side in pixels.shape[:2])
        self._arch, self._run, self._number = arch, run, np.array(arch.passes_of(level)[-1], np.int32)
        self._pixels, self._grains = (
            pixels.reshape(height, BLOCK, width, -1),
            activity.interpolated(activity_map, height, width),
        )
        self._windows = list(itertools.product(windows(height), windows(width)))
        self._weights: np.ndarray | None = None

    def __call__(self, integers: np.ndarray, shifts: np.ndarray) -> tuple[float, np.ndarray]:
        """The distortion, and its gradient [h, w, 192]."""
        values, lengths = coefficients.centroids(integers, shifts)
        means = values[..., :MEANS].copy()
        coefficients.split_means(self._arch, self._run, values, inverse=True)
        if self._weights is None:
            errors, _ = self._measure(np.zeros(ERRORS, np.float32), values, lengths, shifts)
            self._weights = self._run("error_weights", errors, self._number) * (shifts[..., 0].size * BLOCK**2)
        errors, slopes = self._measure(self._weights, values, lengths, shifts)
        slopes[..., :MEANS] = self._run("mean_slopes", means, slopes[..., :MEANS])
        return float(errors @ self._weights), slopes

    def _measure(
        self, weights: np.ndarray, values: np.ndarray, lengths: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found, slopes = [], np.empty_like(values)
        for rows, columns in self._windows:
            maps = [each[rows.seen, columns.seen] for each in (values, lengths, shifts, self._grains)]
            pixels = self._pixels[rows.seen, :, columns.seen].reshape(BLOCK * len(maps[0]), -1, 3)
            errors, part = self._run("slopes", weights, pixels, *maps, self._number)
            slopes[rows.kept, columns.kept] = part[rows.inner, columns.inner] * (part.size / slopes.size)
            found.append(errors)
        return np.mean(found, axis=0), slopes
