"""The texture decoder, which adds plausible detail to the faithful decoder's picture."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.families.bitplane.adaptive import blocks
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.blocks import PassBiased, Unbiased
from sic_jax.families.bitplane.transforms import fine_detail
from sic_jax.grids import depth_to_space
from sic_jax.layers.activations import clip
from sic_jax.layers.convolution import Conv, convolve
from sic_jax.layers.resampling import scaled

_BLOCK_WIDTH = 32


class Texture(nn.Module):
    """Shapes noise by the picture around it. Like the faithful decoder, it cannot paint a fixed pattern."""

    arch: AdaptiveArchitecture

    @nn.compact
    def __call__(
        self, picture: jax.Array, noise: jax.Array, lengths: jax.Array, shifts: jax.Array, number: jax.Array
    ) -> jax.Array:
        """What to add to the picture [B, H, W, 3] at a realism of 1. `noise` is [B, H / 2, W / 2, 4], in ±1."""
        arch, width, unit = self.arch, self.arch.texture_width, blocks.error_size(self.arch, number)
        x = blocks.describe(arch, _BLOCK_WIDTH, 1, lengths, shifts, number)

        def gated(maps: jax.Array, name: str) -> jax.Array:
            return scaled(maps, 1 + PassBiased(width, arch.passes, variance=0.0, name=name)(x, number) / 2)

        detail = gated(Unbiased(width, 3, name="detail")(convolve(picture, fine_detail(), 2, "edge") / unit), "gate")
        strength = clip(Conv(width, 1, name="strength")(blocks.relative(jnp.abs(detail), 0.5)), -1, 1)
        maps = clip(detail, -1, 1) + strength * gated(
            Unbiased(width, 3, variance=3.0, name="grain")(noise), "grain_gate"
        )
        for index in range(arch.texture_depth):
            hidden = clip(Unbiased(width, 3, name=f"filter_around_{index}")(maps), -1, 1)
            maps = maps + Unbiased(width, 1, variance=0.3, name=f"filter_mix_{index}")(hidden)
        # It starts with some grain: with none, no loss would have a gradient towards any.
        return depth_to_space(Unbiased(12, 3, variance=0.05, name="output")(gated(maps, "output_gate")) * unit, 2)
