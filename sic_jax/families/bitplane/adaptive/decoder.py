"""The faithful decoder, which estimates the picture from what a file says about its coefficients."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.families.bitplane.adaptive import blocks
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.blocks import PassBiased, Unbiased
from sic_jax.families.bitplane.schedule import MEANS
from sic_jax.families.bitplane.transforms import fine_detail
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.activations import clip
from sic_jax.layers.convolution import Conv, convolve
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.resampling import scaled


class Decoder(nn.Module):
    """Moves the coefficients within their bins, and filters the picture that `draw` makes of them.

    Only multiplications depend on the place in a block, so it cannot paint a fixed pattern.
    """

    arch: AdaptiveArchitecture

    @nn.compact
    def __call__(
        self,
        values: jax.Array,
        lengths: jax.Array,
        shifts: jax.Array,
        number: jax.Array,
        draw: Callable[[jax.Array], jax.Array],
    ) -> jax.Array:
        """`values` are past the inverse wavelet, and `number` is that of the last whole pass."""
        arch, unit = self.arch, blocks.error_size(self.arch, number)
        layer = functools.partial(PassBiased, passes=arch.passes)
        x = blocks.describe(arch, arch.width, arch.depth, lengths, shifts, number)
        details = jnp.arange(values.shape[-1]) >= MEANS
        bins = jax.lax.stop_gradient(jnp.sign(values) * jnp.exp(shifts * jnp.log(2.0)) * (0.3 * details))
        picture = draw(values + bins * clip(layer(values.shape[-1], variance=0.0, name="move")(x, number), -1, 1))

        def gated(maps: jax.Array, name: str) -> jax.Array:
            return scaled(maps, 1 + layer(arch.filter_width, variance=0.0, name=name)(x, number) / 2)

        if arch.coarse_depth:
            kernel = self.param("kernel", fan_in(), (3, 3, 48, arch.coarse_width)).reshape(3, 3, 16, 3, -1)
            kernel = (kernel - kernel.mean(axis=(0, 1, 2), keepdims=True)).reshape(3, 3, 48, -1)
            y = convolve(space_to_depth(picture, 4), kernel / (2 * unit), 1, "edge")
            y = hidden = scaled(y, 1 + layer(arch.coarse_width, variance=0.0, name="coarse_gate")(x, number) / 2)
            for index in range(arch.coarse_depth):
                if index:
                    hidden = Unbiased(arch.coarse_width, 3, name=f"coarse_around_{index}")(y)
                seen = blocks.relative(jnp.abs(hidden), 1.0)
                gates = clip(Conv(arch.coarse_width, 1, name=f"coarse_gates_{index}")(seen), -1, 1)
                mixed = Unbiased(arch.coarse_width, 1, variance=0.5, name=f"coarse_mix_{index}")(
                    clip(hidden, -2, 2) * gates
                )
                y = y + mixed if index else mixed
            y = scaled(y, 1 + layer(arch.coarse_width, variance=0.0, name="coarse_output_gate")(x, number) / 2)
            picture += depth_to_space(Unbiased(48, 3, variance=0.0, name="coarse_output")(y) * (unit / 2), 4)
        maps = Unbiased(arch.filter_width, 3, name="filter_input")(convolve(picture, fine_detail(), 2, "edge") / unit)
        maps = clip(gated(maps, "input_gate"), -1, 1)
        if arch.coarse_depth:
            maps = scaled(maps, 1 + Unbiased(arch.filter_width, 1, variance=0.0, name="from_coarse")(seen) / 2)
        for index in range(arch.filter_depth):
            hidden = clip(Unbiased(arch.filter_width, 3, name=f"filter_around_{index}")(maps), -1, 1)
            maps = maps + Unbiased(arch.filter_width, 1, variance=0.3, name=f"filter_mix_{index}")(hidden)
        change = Unbiased(12, 3, variance=0.0, name="filter_output")(gated(maps, "output_gate"))
        return picture + depth_to_space(change * (unit / 2), 2)
