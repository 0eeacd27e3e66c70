"""The sizes of the fixed-rate codecs."""

import dataclasses

from sic_jax.coding.exact.layout import EntropyLayout, HyperLayer
from sic_jax.coding.runtime.tiling import Footprint
from sic_jax.contracts.architecture import PADDINGS, Architecture, require, require_sizes

# How far, in latents, the convolutions of either transform reach in all.
_GDN_REACH, _CHENG_REACH = 2, 11
FAMILIES = ("hyperprior", "autoregressive", "attention")


@dataclasses.dataclass(frozen=True)
class BaselineArchitecture(Architecture):
    """`width` and `channels` are the papers' N and M."""

    kind = "baseline"

    family: str = "hyperprior"
    width: int = 128
    channels: int = 192
    hyper_padding: str = "constant"

    def __post_init__(self) -> None:
        require_sizes(self.width, self.channels)
        require(self.family in FAMILIES, f"model.family must be one of {', '.join(FAMILIES)}")
        require(self.hyper_padding in PADDINGS, "model.hyper_padding must be constant or edge")
        if self.family == "attention":
            require(self.width == self.channels > 1, "attention needs model.channels equal to model.width, from 2 up")

    @property
    def summary(self) -> str:
        return f"{self.family}, N = {self.width}, M = {self.channels}"

    @property
    def footprint(self) -> Footprint:
        return Footprint(_CHENG_REACH if self.family == "attention" else _GDN_REACH, 1, self.width / 4)

    @property
    def entropy(self) -> EntropyLayout:
        m, wider = self.channels, self.channels * 3 // 2
        layers = [(m, 5, 2), (wider, 5, 2), (2 * m, 3, 1)]
        if self.family == "attention":
            layers = [(m, 3, 1), (m, 3, 2), (wider, 3, 1), (wider, 3, 2), (2 * m, 3, 1)]
        return EntropyLayout(
            groups=(m,),
            hyper_channels=self.width,
            hyper_layers=tuple(HyperLayer(*layer) for layer in layers),
            hyper_padding=self.hyper_padding,
            leaky=True,
            context_width=0 if self.family == "hyperprior" else 2 * m,
            parameter_widths=(m * 10 // 3, m * 8 // 3),
            centred=True,
            centred_z=True,
        )
