"""The shape of an entropy model: all that the float networks and the exact path must agree on."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from sic_jax.coding.exact.orders import ORDERS
from sic_jax.errors import SicError
from sic_jax.grids import STRIDE

# The positions of y for each of z, along one side.
HYPER_STRIDE = 4
# The side of the context's window.
WINDOW = 5
_LEAN_WINDOW = 3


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
    context: str = "raster"  # The order within a level.
    # Above 0, the context is lean: 3×3, and past this many levels it reads only bit lengths. These first levels hold
    # what is smooth, and are always coded in raster order.
    lean_after: int = 0
    logistic: bool = False  # Whether y has a logistic distribution in place of a Gaussian.

    def __post_init__(self) -> None:
        if self.context not in ORDERS:
            raise SicError(f"model.context must be one of {', '.join(ORDERS)}, got {self.context!r}")

    @property
    def window(self) -> int:
        return _LEAN_WINDOW if self.lean_after else WINDOW

    @property
    def orders(self) -> list[str]:
        """Of each level."""
        return ["raster" if level < self.lean_after else self.context for level in range(len(self.groups))]

    def reads_values(self, level: int) -> bool:
        """Whether the context reads the values of a level, counted from 0."""
        return not self.lean_after or level < self.lean_after

    @property
    def level_inputs(self) -> list[slice]:
        """Each level's part of the context's inputs."""
        counts = (group * (self.reads_values(level) + self.magnitudes) for level, group in enumerate(self.groups))
        return [slice(*pair) for pair in itertools.pairwise(itertools.accumulate(counts, initial=0))]

    @property
    def context_sources(self) -> np.ndarray:
        """For each of the context's inputs, c if it is channel c's value, and C + c if it is its bit length."""
        values = np.repeat([self.reads_values(level) for level in range(len(self.groups))], self.groups)
        used = np.stack([values, np.full_like(values, self.magnitudes)], axis=1)
        return np.arange(2 * self.channels).reshape(2, -1).T[used]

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
