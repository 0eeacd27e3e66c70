"""The sizes of bit-plane SIC."""

import dataclasses
import functools

import numpy as np

from sic_jax.coding.bases import BLOCK, MEANS
from sic_jax.coding.exact.layout import STRIDE, EntropyLayout
from sic_jax.coding.runtime.tiling import Footprint
from sic_jax.contracts.architecture import Architecture, require, require_sizes
from sic_jax.models.photo_1.schedule import Schedule

# In blocks: one for each lifting step.
_WAVELET_REACH = 4
# The usual size of each channel of level 1: the lowest band's three colours, the other bands', and the activity.
FIRST_SPREAD = np.array([24, 6, 3] + [1] * 10, np.float32)


@dataclasses.dataclass(frozen=True)
class BitplaneArchitecture(Architecture):
    """docs/reference/format.md defines `groups` and `refine`. The other fields size the networks."""

    kind = "bitplane"

    groups: tuple[int, ...] = (15, 78)
    num_levels: int = 10
    refine: bool = True
    width: int = 64
    analysis_depth: int = 3
    synthesis_depth: int = 3
    filter_width: int = 32
    filter_depth: int = 5
    context_width: int = 64

    def __post_init__(self) -> None:
        depths = self.analysis_depth, self.synthesis_depth, self.filter_depth
        require_sizes(*self.groups, *depths, self.width, self.filter_width, self.context_width)
        require(max(depths) <= 64, "the model's depths must be at most 64")
        require(MEANS < self.channels <= 3 * BLOCK**2, "model.groups must total 1 to 189")
        # With more levels, a coefficient could have more bits than float32 holds.
        require(len(self.groups) < self.num_levels <= 24, "model.num_levels must exceed the groups, and be at most 24")
        require(all(map(any, self.schedule.coded)), "a level would be empty: lower model.num_levels")

    @property
    def levels(self) -> int:
        return self.num_levels

    @property
    def channels(self) -> int:
        return MEANS + sum(self.groups)

    @functools.cached_property
    def schedule(self) -> Schedule:
        return Schedule((MEANS, *self.groups), self.num_levels, self.refine)

    @property
    def entropy(self) -> EntropyLayout:
        """Of level 1, which has a context model and no hyperprior."""
        widths = (self.context_width,) * 2
        return EntropyLayout(
            (len(FIRST_SPREAD),), 0, (), context_width=widths[0], parameter_widths=widths, magnitudes=True
        )

    @property
    def footprint(self) -> Footprint:
        """Of g_s after the inverse wavelet: its network, half a block of lapping, and the filter."""
        return self._footprint(BLOCK * self.synthesis_depth + BLOCK // 2 + 2 * self.filter_depth + 5)

    @property
    def analysis_footprint(self) -> Footprint:
        # The activity is that of a 2×2 cell, and a tile's last cell is wrong.
        return self._footprint(max(BLOCK * (_WAVELET_REACH + 1), STRIDE + BLOCK * self.analysis_depth))

    def _footprint(self, pixels: int) -> Footprint:
        # Several maps as wide as the filter's are alive at once.
        return Footprint(-(-pixels // STRIDE), 1, max(self.filter_width, self.width / 16))
