"""The texture decoder, which adds plausible detail to the faithful decoder's picture."""

import flax.linen as nn
import jax

from sic_jax.layers.resampling import join, scaled
from sic_jax.models.photo import blocks, filters
from sic_jax.models.photo.architecture import NOISE_CHANNELS, AdaptiveArchitecture
from sic_jax.models.photo.blocks import Known, Unbiased


class Texture(nn.Module):
    """Shapes noise by the picture around it, and scales it by the activity map."""

    arch: AdaptiveArchitecture

    @nn.compact
    def __call__(self, picture: jax.Array, noise: jax.Array, known: Known, realism: jax.Array | float = 1) -> jax.Array:
        """What to add to the picture [B, H, W, 3]. `noise` is [B, H / 2, W / 2, 4], in ±1."""
        arch, width, unit = self.arch, self.arch.texture_width, blocks.error_size(self.arch, known.number)
        gate = filters.gate_by(blocks.describe(arch, 2 * width, 1, known), arch.passes, known.number)
        noise = scaled(noise, join(*[blocks.roughness(arch, known)] * NOISE_CHANNELS))

        maps, size = filters.coarse_maps(self, picture, unit, gate, 2 * width), realism * unit
        grain = gate(Unbiased(2 * width, 4, 2, variance=0.3, name="coarse_grain")(noise), "coarse_grain_gate", 1)
        coarse, edges = filters.coarse_filter(maps + grain, size, gate, arch.texture_depth)

        maps = filters.fine_maps(picture, unit, gate, width)
        grain = gate(Unbiased(width, 3, variance=0.75, name="grain")(noise), "grain_gate", 1)
        maps = filters.along(edges, maps, "from_coarse") + filters.along(edges, grain, "grain_from_coarse")
        # It starts with some grain: with none, no loss would have a gradient towards any.
        return coarse + filters.fine_filter(maps, size, gate, arch.texture_depth, 0.05)
