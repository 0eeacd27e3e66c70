"""The sizes of adaptive bit-plane SIC, and its passes."""

import dataclasses
import itertools
import math

import numpy as np

from sic_jax.coding.bases import BLOCK, MEANS
from sic_jax.coding.runtime.tiling import Footprint
from sic_jax.contracts.architecture import Architecture, require, require_sizes
from sic_jax.grids import STRIDE
from sic_jax.models.photo.bands import CHANNELS, FINEST, LONGEST, OCTAVE

# The sides of the lowest frequencies from which each lifting step predicts those up to twice as high.
LIFTED = (1, 2, 4)
# The texture decoder takes a random value for each pixel of a 2×2 cell.
NOISE_CHANNELS = 4
# The length of `distortion.mean_errors`.
ERRORS = 2 + 12 * 6
# With a finer step, a coefficient's size would not fit a byte.
_FINEST_STEP = 4
# The pixels within which tiles leave out nothing that the synthesis sees.
_SURE_REACH = 96


@dataclasses.dataclass(frozen=True)
class AdaptiveArchitecture(Architecture):
    """docs/reference/config.md describes each field."""

    kind = "adaptive"

    steps: tuple[int, ...] = (138, 114, 101, 96, 90, 85, 81, 75, 70, 65, 60, 54, 48, 42, 36, 30, 24)
    channels: tuple[int, ...] = (64,) * 3 + (128,) * 3 + (192,) * 11
    first_passes: int = 2
    usual_level: int = 10
    policy_width: int = 16
    context_width: int = 64
    context_depth: int = 2
    lifting_widths: tuple[int, ...] = (64, 32, 16)
    lifting_depths: tuple[int, ...] = (3, 3, 2)
    wavelet_width: int = 64
    wavelet_depth: int = 2
    width: int = 64
    depth: int = 2
    low_width: int = 64
    low_depth: int = 2
    coarse_width: int = 48
    coarse_depth: int = 3
    filter_width: int = 32
    filter_depth: int = 2
    texture_width: int = 0
    texture_depth: int = 1
    usual_realism: float = 0.0

    def __post_init__(self) -> None:
        depths = self.context_depth, *self.lifting_depths, self.depth, self.coarse_depth, self.filter_depth
        depths += self.wavelet_depth, self.low_depth, self.texture_depth
        widths = self.policy_width, self.context_width, *self.lifting_widths, self.width, self.coarse_width
        require_sizes(*depths, *widths, *self.steps, *self.channels, self.first_passes, self.usual_level)
        require_sizes(self.filter_width, self.wavelet_width, self.low_width, self.texture_width or 1)
        require(
            0 <= self.usual_realism <= self.has_generator, "model.usual_realism must be from 0 to 1, with a texture"
        )
        require(max(depths) <= 64, "the model's depths must be at most 64")
        require(self.first_passes <= self.passes <= 64, "model.steps must list from model.first_passes to 64 passes")
        require(self.usual_level <= self.levels, f"model.usual_level must be at most the {self.levels} levels")
        falling = all(a > b for a, b in itertools.pairwise((OCTAVE * LONGEST, *self.steps, _FINEST_STEP - 1)))
        require(
            falling, f"model.steps must fall from pass to pass, from below {OCTAVE * LONGEST} to {_FINEST_STEP} or more"
        )
        rising = all(a <= b for a, b in itertools.pairwise((MEANS, *self.channels, CHANNELS)))
        require(rising, f"model.channels must be from {MEANS} to {CHANNELS}, and never fall")
        require(len(self.channels) == self.passes, "model.channels must list as many passes as model.steps")
        same = len(self.lifting_widths) == len(self.lifting_depths) <= len(LIFTED)
        require(same, f"model.lifting_widths and model.lifting_depths must list the same steps, at most {len(LIFTED)}")

    @property
    def passes(self) -> int:
        return len(self.steps)

    @property
    def levels(self) -> int:
        return self.passes - self.first_passes + 1

    @property
    def has_generator(self) -> bool:
        return self.texture_width > 0

    def passes_of(self, level: int) -> range:
        """Levels count from 1, and passes from 0."""
        end = self.first_passes + level - 1
        return range(0 if level == 1 else end - 1, end)

    def levels_for(self, scale: int) -> int:
        """The first level at which a pixel of the scaled picture is as exact as a whole one is at the usual level.

        The mean of n × n pixels has an nth of their error, so its step may be n times as large.
        """
        last_steps = self.steps[self.first_passes - 1 :]
        enough = last_steps[self.usual_level - 1] + OCTAVE * math.log2(scale)
        return self.levels if scale == 1 else 1 + sum(step > enough for step in last_steps)

    def lifting_steps_for(self, scale: int) -> int:
        """How many of them predict frequencies that a picture at this scale holds."""
        return sum(2 * side * scale <= BLOCK for side in LIFTED[: len(self.lifting_depths)])

    @property
    def usual_shifts(self) -> np.ndarray:
        """[passes, 192]: how many of a coefficient's last bits each pass's own step would leave unknown."""
        return np.subtract.outer(self.steps, FINEST) / OCTAVE

    @property
    def analysis_footprint(self) -> Footprint:
        return self._footprint(max(self._lifting_reaches, default=0) + BLOCK)

    @property
    def wavelet_footprint(self) -> Footprint:
        """In the positions of a low band."""
        return Footprint(self.wavelet_depth + 2, 1, self.wavelet_width / STRIDE**2)

    @property
    def footprint(self) -> Footprint:
        """Of the synthesis after the inverse wavelet.

        It spans half of what a deep network sees. From further away, photo-2's pixels change by under a thousandth of a
        grey level, which is no more than rounding does.
        """
        filters = 2 * self.filter_depth + 4 * self.coarse_depth + self.has_generator * (4 * self.texture_depth + 8)
        blocks = self.depth + self.low_depth + 1
        seen = BLOCK * blocks + sum(self._lifting_reaches) + filters + 3 * BLOCK
        return self._footprint(max(seen // 2, min(seen, _SURE_REACH)))

    def preview_footprint(self, scale: int) -> Footprint:
        """With less overlap, tiles can be smaller."""
        pixels = sum(self._lifting_reaches[: self.lifting_steps_for(scale)]) + BLOCK
        return self._footprint(pixels)._replace(values_per_pixel=16 * scale)

    @property
    def _lifting_reaches(self) -> list[int]:
        """In pixels: the convolutions, and half a block of lapping on either side of them."""
        return [BLOCK // side * (depth + 2) + BLOCK for side, depth in zip(LIFTED, self.lifting_depths, strict=False)]

    def _footprint(self, pixels: int) -> Footprint:
        # Several maps as wide as the filter's are alive at once.
        return Footprint(-(-pixels // STRIDE), 1, max(self.filter_width, 16))
