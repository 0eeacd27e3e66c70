"""The shape of an entropy model: all that the float networks and the exact path must agree on."""

import dataclasses
import itertools
from typing import NamedTuple

from sic_jax.grids import STRIDE

# The positions of y for each of z, along one side.
HYPER_STRIDE = 4
# The side of the context's window.
WINDOW = 5


class HyperLayer(NamedTuple):
    """A layer of h_s. A `factor` of 2 doubles the resolution."""

    width: int
    size: int = 3
    factor: int = 1


@dataclasses.dataclass(frozen=True)
class EntropyLayout:
    groups: tuple[int, ...]  # The channels of y in each level.
    hyper_channels: int  # 0, with no layers, for a model that has only a context.
    hyper_layers: tuple[HyperLayer, ...]
    hyper_padding: str = "constant"
    leaky: bool = False  # Whether h_s has leaky ReLUs or plain ones.
    side_channels: int = 0  # Side information at y's resolution, which joins h_s once that is reached.
    context_width: int = 0  # With no context, h_s gives the scales and means itself.
    parameter_widths: tuple[int, int] = (0, 0)
    magnitudes: bool = False
    centred: bool = False  # Whether y − mean is rounded in place of y.
    centred_z: bool = False  # Whether z − median is rounded in place of z.

    @property
    def channels(self) -> int:
        return sum(self.groups)

    @property
    def level_channels(self) -> list[slice]:
        return [slice(*pair) for pair in itertools.pairwise(itertools.accumulate(self.groups, initial=0))]

    @property
    def side_layer(self) -> int | None:
        """The index of the layer of h_s that also reads the side information."""
        last = max(index for index, layer in enumerate(self.hyper_layers) if layer.factor > 1)
        return last + 1 if self.side_channels else None


def latent_size(height: int, width: int) -> tuple[int, int]:
    return -(-height // STRIDE), -(-width // STRIDE)
