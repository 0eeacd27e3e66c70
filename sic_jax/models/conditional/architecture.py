"""The sizes and options of the conditional codecs, and of their judges."""

import dataclasses
import math

from sic_jax.coding.exact.layout import EntropyLayout, HyperLayer
from sic_jax.coding.runtime.tiling import Footprint
from sic_jax.contracts.architecture import PADDINGS, TASKS, Architecture, require, require_sizes

# How far, in latents, the convolutions of either of Ballé's transforms reach in all.
_GDN_REACH = 2
# Each word of the prefix code stands for this many bits of M, and the first for Y as well.
_WORD_BITS = 8
_SEED_BITS = 64
# How much farther, in latents, the SPADE generator sees when it enlarges by interpolation.
_SMOOTH_REACH = 4
# The most times that the SPADE generator doubles its resolution.
DOUBLINGS = 4


@dataclasses.dataclass(frozen=True)
class ConditionalArchitecture(Architecture):
    """Without `conditional`, Y is neither sent nor used. Without `generative`, there is no g₂."""

    classes: int = 10
    conditional: bool = True
    generative: bool = True
    noise: int = 64

    def __post_init__(self) -> None:
        require(2 <= self.classes <= 256, "model.classes must be from 2 to 256")
        require(0 <= self.noise <= 4096, "model.noise must be from 0 to 4,096")

    @property
    def task(self) -> str:
        return self.kind

    @property
    def side(self) -> str | None:
        return self.task if self.conditional else None

    @property
    def has_generator(self) -> bool:
        return self.generative

    @property
    def contexts(self) -> int:
        """How many values of Y the networks tell apart."""
        return self.classes if self.conditional else 1


@dataclasses.dataclass(frozen=True)
class LabelArchitecture(ConditionalArchitecture):
    """`widths` are the encoder's, from 16×16 down to 2×2. The decoders mirror them."""

    kind = "label"

    bits: int = 1
    widths: tuple[int, ...] = (128, 256, 512, 128)
    noise: int = 99
    binary_noise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(*self.widths)
        require(1 <= self.bits <= 128, "model.bits must be from 1 to 128")
        require(len(self.widths) == 4, "model.widths must list four widths")
        require(
            not self.binary_noise or self.noise <= _SEED_BITS,
            f"with model.binary_noise, model.noise must be at most {_SEED_BITS}, the bits of a decoder's seed",
        )

    @property
    def words(self) -> list[slice]:
        """The bits of M that each word of the prefix code holds."""
        return [slice(start, min(start + _WORD_BITS, self.bits)) for start in range(0, self.bits, _WORD_BITS)]


@dataclasses.dataclass(frozen=True)
class SegmentationArchitecture(ConditionalArchitecture):
    """`width` and `channels` are Ballé's N and M."""

    kind = "segmentation"

    classes: int = 34
    width: int = 128
    channels: int = 192
    hyper_padding: str = "constant"
    generator_widths: tuple[int, ...] = (1024, 1024, 512, 256, 128, 64)
    spade_width: int = 128
    pixel_noise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(self.width, self.channels, self.spade_width, *self.generator_widths)
        require(1 <= len(self.generator_widths) <= 16, "model.generator_widths must list 1 to 16 blocks")
        require(self.hyper_padding in PADDINGS, "model.hyper_padding must be constant or edge")
        require(not self.pixel_noise or 1 <= self.noise <= 16, "with model.pixel_noise, model.noise must be 1 to 16")

    @property
    def footprint(self) -> Footprint:
        widths = self.generator_widths
        values = max(*widths[-2:], self.spade_width, self.contexts + self.noise) / 4 ** max(5 - len(widths), 0)
        reach = _GDN_REACH + math.ceil(_spade_reach(len(widths)))
        if self.pixel_noise:
            reach, values = reach + _SMOOTH_REACH, max(values, widths[-1])
        return Footprint(reach, 1, max(values, self.width / 4))

    @property
    def entropy(self) -> EntropyLayout:
        n = self.width
        # One more layer than Ballé's lets the scales depend on z and Y together.
        layers = (HyperLayer(n, 5, 2), HyperLayer(n, 5, 2), HyperLayer(n), HyperLayer(self.channels))
        return EntropyLayout(
            (self.channels,),
            n,
            layers,
            self.hyper_padding,
            side_channels=4 * self.contexts,
            centred=True,
            centred_z=True,
        )


@dataclasses.dataclass(frozen=True)
class JudgeArchitecture(Architecture):
    """Pixels of the `ignored` classes count neither in training nor in mIoU."""

    kind = "judge"
    codes = False

    task: str = "label"
    classes: int = 10
    widths: tuple[int, ...] = (32, 64, 128, 64)
    ignored: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        require_sizes(*self.widths)
        require(self.task in TASKS, f"model.task must be one of {', '.join(TASKS)}")
        require(2 <= self.classes <= 256, "model.classes must be from 2 to 256")
        require(1 <= len(self.widths) <= 8, "model.widths must list 1 to 8 widths")
        require(all(type(each) is int for each in self.ignored), "model.ignored must list class numbers")


def _spade_reach(blocks: int) -> float:
    """How far, in latents, an output depends on the inputs. A guide passes through four convolutions in a block."""
    doublings = min(blocks - 1, DOUBLINGS)
    steps = [1.0] * (blocks - doublings) + [0.5**index for index in range(1, doublings + 1)]
    return 2 + 2 * sum(steps) + steps[-1]
