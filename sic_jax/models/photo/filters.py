"""The filters that both decoders are made of. Their layers join the calling module.

Pictures are [B, H, W, 3], and `unit` is `blocks.error_size`. A `Gate` scales maps by what is known of each block, with
a layer of the name that it is given. It also takes a factor, which would cost far more on the maps themselves. So
pictures are taken into the filters' `unit` by their first gate, and changes out of it by their last. Nothing here is
added at a fixed place, so a flat picture stays flat.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bases import MEANS
from sic_jax.grids import space_to_depth
from sic_jax.layers.activations import clip
from sic_jax.layers.convolution import Conv, convolve, times
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.resampling import fine_detail, scaled
from sic_jax.models.photo.bands import CHANNELS, UNIT
from sic_jax.models.photo.blocks import PassBiased, Unbiased, relative
from sic_jax.models.photo.operators import first_channels, shuffled

Gate = Callable[[jax.Array, str, jax.Array | float], jax.Array]
# The channels that `LowFilter` reads and changes.
_LOW = 16


def gate_by(blocks: jax.Array, passes: int, number: jax.Array) -> Gate:
    """From the result of `blocks.describe`."""

    def gate(maps: jax.Array, name: str, factor: jax.Array | float) -> jax.Array:
        gains = 2 + PassBiased(maps.shape[-1], passes, variance=0.0, name=name)(blocks, number)
        return scaled(maps, gains * (factor / 2))

    return gate


def coarse_maps(module: nn.Module, picture: jax.Array, unit: jax.Array, gate: Gate, width: int) -> jax.Array:
    """[B, H / 4, W / 4, width], which ignore the picture's mean colour."""
    kernel = module.param("kernel", fan_in(), (3, 3, 48, width)).reshape(3, 3, 16, 3, width)
    kernel = (kernel - kernel.mean(axis=(0, 1, 2), keepdims=True)).reshape(3, 3, 48, width)
    return gate(convolve(space_to_depth(picture, 4), kernel, 1, "edge"), "coarse_gate", 0.5 / unit)


def coarse_filter(maps: jax.Array, size: jax.Array, gate: Gate, depth: int) -> tuple[jax.Array, jax.Array]:
    """A change to the picture times `size`, and the last layer's relative magnitudes, which say where edges run."""
    change, edges = _gated_layers(maps, size, gate, depth, 48, "coarse")
    return shuffled(change, 4), edges


class LowFilter(nn.Module):
    """Reaches twice as far as the coarse filter for its cost, since it works on blocks."""

    width: int
    depth: int

    @nn.compact
    def __call__(self, values: jax.Array, unit: jax.Array, gate: Gate) -> jax.Array:
        """A change to the lowest frequencies of the coefficients [B, h, w, 192], which ignores the mean colour."""
        kernel = self.param("kernel", fan_in(), (3, 3, _LOW, self.width))
        kernel -= kernel.mean(axis=(0, 1)) * (np.arange(_LOW) < MEANS)[:, None]
        maps = convolve(first_channels(values, _LOW) * UNIT[:_LOW], kernel, 1, "edge")
        change, _ = _gated_layers(gate(maps, "low_gate", 0.25 / unit), unit / 2, gate, self.depth, _LOW, "low")
        return times(change, np.eye(_LOW, CHANNELS) / UNIT)


def _gated_layers(
    maps: jax.Array, size: jax.Array, gate: Gate, depth: int, outputs: int, name: str
) -> tuple[jax.Array, jax.Array]:
    hidden, width = maps, maps.shape[-1]
    for index in range(depth):
        if index:
            hidden = Unbiased(width, 3, name=f"{name}_around_{index}")(maps)
        edges = relative(jnp.abs(hidden), 1.0)
        passed = clip(hidden, -2, 2) * clip(Conv(width, 1, name=f"{name}_gates_{index}")(edges), -1, 1)
        mixed = Unbiased(width, 1, variance=0.5, name=f"{name}_mix_{index}")(passed)
        maps = maps + mixed if index else mixed
    return Unbiased(outputs, 3, variance=0.0, name=f"{name}_output")(gate(maps, f"{name}_output_gate", size)), edges


def fine_maps(picture: jax.Array, unit: jax.Array, gate: Gate, width: int) -> jax.Array:
    """[B, H / 2, W / 2, width], in ±1."""
    maps = Unbiased(width, 3, name="filter_input")(convolve(picture, fine_detail(), 2, "edge"))
    return clip(gate(maps, "input_gate", 1 / unit), -1, 1)


def along(edges: jax.Array, maps: jax.Array, name: str) -> jax.Array:
    """Scales fine maps by what `coarse_filter` saw."""
    width = maps.shape[-1]  # With a one for each channel, the sum becomes the convolution's bias in a graph.
    return scaled(maps, Unbiased(width, 1, variance=0.0, name=name)(edges) * 0.5 + np.ones(width, np.float32))


def fine_filter(maps: jax.Array, size: jax.Array, gate: Gate, depth: int, variance: float = 0.0) -> jax.Array:
    """A change to the picture times `size`. `variance` is that with which its last layer starts."""
    for index in range(depth):
        hidden = clip(Unbiased(maps.shape[-1], 3, name=f"filter_around_{index}")(maps), -1, 1)
        maps = maps + Unbiased(maps.shape[-1], 1, variance=0.3, name=f"filter_mix_{index}")(hidden)
    return shuffled(Unbiased(12, 3, variance=variance, name="filter_output")(gate(maps, "output_gate", size)), 2)
