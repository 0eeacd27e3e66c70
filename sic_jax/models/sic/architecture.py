"""The sizes and options of SIC's network."""

import dataclasses
import itertools

from sic_jax.coding.exact.layout import STRIDE, EntropyLayout, HyperLayer
from sic_jax.coding.exact.orders import ORDERS
from sic_jax.coding.runtime.tiling import Footprint
from sic_jax.contracts.architecture import PADDINGS, Architecture, require, require_sizes
from sic_jax.models.sic.partition import FIXED_CHANNELS, Partition, partition

SAMPLERS = ("uniform", "gaussian", "mean", "learned")
# The fields in which the authors' code differs from the defaults. Trained weights fit only one value of each.
AUTHORS_CONVENTIONS = {"exact_gelu": True, "centred_z": True, "channel_major": True}


@dataclasses.dataclass(frozen=True)
class SicArchitecture(Architecture):
    """The defaults are the paper's sizes. docs/reference/config.md describes each field."""

    kind = "sic"

    groups: tuple[int, ...] = (32,) * 16
    widths: tuple[int, ...] = (256, 384, 512, 512)
    depths: tuple[int, ...] = (1, 2, 2, 3)
    heads: int = 16
    window: int = 8
    output_width: int = 256
    hyper_channels: int = 384
    hyper_widths: tuple[int, ...] = (512, 768)
    hyper_padding: str = "constant"
    context_width: int = 64
    parameter_width: int = 96
    linear_path: bool = False
    magnitudes: bool = False
    sampler: str = "uniform"
    exact_gelu: bool = False
    centred_z: bool = False
    channel_major: bool = False
    context: str = "raster"
    lean_after: int = 0
    logistic: bool = False
    refine_every: int = 0
    first_step: float = 1.2
    masking: float = 0.2
    filter_width: int = 0

    def __post_init__(self) -> None:
        require_sizes(
            *self.groups, *self.widths, *self.depths, *self.hyper_widths,
            self.heads, self.window, self.hyper_channels, self.context_width, self.parameter_width,
        )  # fmt: skip
        require(max(*self.depths, self.window, 0) <= 64, "model.depths and model.window must be at most 64")
        require(1 <= self.levels <= 255, "model.groups must list 1 to 255 levels")
        require(1 <= len(self.widths) <= 4, "model.widths must list 1 to 4 stages")
        require(len(self.depths) == len(self.widths), "model.depths must be as long as model.widths")
        require(len(self.hyper_widths) == 2, "model.hyper_widths must list two widths")
        require(all(w % self.heads == 0 for w in self.widths), "model.heads must divide every width")
        shuffled = self.widths if self.output_width else self.widths[1:]
        # A pixel shuffle leaves a quarter of the channels, and LayerNorm erases a single one.
        require(all(w % 4 == 0 and w > 4 for w in shuffled), "model.widths must be multiples of 4, from 8 up")
        require(self.output_width >= 0, "model.output_width must not be negative")
        require(self.hyper_padding in PADDINGS, "model.hyper_padding must be constant or edge")
        require(self.sampler in SAMPLERS, f"model.sampler must be one of {', '.join(SAMPLERS)}")
        require(self.context in ORDERS, f"model.context must be one of {', '.join(ORDERS)}")
        require(self.lean_after == 0 or (self.lean_after > 0 and self.magnitudes), "model.lean_after needs magnitudes")
        require(not (self.logistic and self.sampler == "gaussian"), "model.sampler=gaussian needs logistic=false")
        require(
            self.refine_every >= 0 and 0 <= self.filter_width <= 1024,
            "model.refine_every or filter_width is wrong",
        )
        require(0 < self.first_step < 100 and 0 <= self.masking <= 1, "model.first_step or masking is out of range")
        if self.refines:
            require(self.groups[0] >= FIXED_CHANNELS, f"model.groups must start with {FIXED_CHANNELS} or more")
        if self.linear_path:
            require(self.channels <= 3 * STRIDE**2, "model.groups may total at most 768 with the linear path")
        else:
            require(self.channels == self.widths[-1], "model.groups must total the last of model.widths")

    @property
    def levels(self) -> int:
        return len(self.groups)

    @property
    def summary(self) -> str:
        return f"SIC with {self.levels} levels"

    @property
    def channels(self) -> int:
        return sum(self.groups)

    @property
    def bounds(self) -> tuple[int, ...]:
        """L + 1 channel indices: level l holds the channels from bounds[l − 1] up to bounds[l]."""
        return (0, *itertools.accumulate(self.groups))

    @property
    def refines(self) -> bool:
        """Whether the linear path is the refining one."""
        return self.linear_path and self.refine_every > 0

    @property
    def partition(self) -> Partition:
        return partition(self.groups, self.refine_every)

    @property
    def patch(self) -> int:
        """The side, in pixels, of a token of the first stage."""
        return STRIDE >> (len(self.widths) - 1)

    @property
    def footprint(self) -> Footprint:
        sides = [self.patch << index for index in range(len(self.widths))]
        stages = list(zip(sides, self.depths, strict=True))
        # g_s has a 3×3 convolution before its last stage and another after it.
        before_last = self._spread(0, stages[:0:-1]) + self.patch * self.linear_path
        pixels = max(self._spread(0, stages), self._spread(before_last, stages[:1]) + self.patch)
        if self.refines:
            # The path's filter reaches into the next block, and the last convolutions eight pixels further.
            guided = max(self._spread(0, stages[:0:-1]), STRIDE // 2 + self.patch)
            pixels = max(self._spread(0, stages[-2:]), STRIDE, self._spread(guided, stages[:1]) + self.patch + 8)
        values = max(4 * max(self.widths[0], self.output_width) / self.patch**2, self.filter_width / 4, 3)
        return Footprint(-(-pixels // STRIDE), self.window, values)

    def _spread(self, pixels: int, stages: list[tuple[int, int]]) -> int:
        """How many pixels from a tile's border are wrong after stages of these token sides and depths."""
        for side, depth in stages:
            for index in range(depth):
                cell, shift = side * self.window, side * (index % 2 * (self.window // 2))
                # A cell that holds a wrong token, or that the border cuts, is all wrong.
                pixels = max(pixels + (edge - pixels) % cell for edge in (shift, -shift))
        return pixels

    @property
    def entropy(self) -> EntropyLayout:
        first, second = self.hyper_widths
        return EntropyLayout(
            groups=self.groups,
            hyper_channels=self.hyper_channels,
            hyper_layers=(HyperLayer(first, 5, 2), HyperLayer(second, 5, 2), HyperLayer(2 * self.channels)),
            hyper_padding=self.hyper_padding,
            context_width=self.context_width,
            parameter_widths=(self.parameter_width,) * 2,
            magnitudes=self.magnitudes,
            centred_z=self.centred_z,
            context=self.context,
            lean_after=self.lean_after,
            logistic=self.logistic,
        )
