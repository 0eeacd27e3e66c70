"""The faithful decoder, which estimates the picture from what a file says about its coefficients."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.coding.bases import MEANS
from sic_jax.layers.activations import clip
from sic_jax.models.photo import blocks, filters
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.blocks import Known, PassBiased


class Decoder(nn.Module):
    """Moves the coefficients within their bins, and filters the lowest. Then filters the picture that `draw` makes."""

    arch: AdaptiveArchitecture

    @nn.compact
    def __call__(self, values: jax.Array, known: Known, draw: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """`values` are past the inverse wavelet."""
        arch, number, unit = self.arch, known.number, blocks.error_size(self.arch, known.number)
        x = blocks.describe(arch, arch.width, arch.depth, known)
        details = jnp.arange(values.shape[-1]) >= MEANS
        bins = jax.lax.stop_gradient(jnp.sign(values) * jnp.exp(known.shifts * jnp.log(2.0)) * (0.3 * details))
        moves = PassBiased(values.shape[-1], arch.passes, variance=0.0, name="move")(x, number)
        values, gate = values + bins * clip(moves, -1, 1), filters.gate_by(x, arch.passes, number)
        picture = draw(values + filters.LowFilter(arch.low_width, arch.low_depth, name="low")(values, unit, gate))

        maps = filters.coarse_maps(self, picture, unit, gate, arch.coarse_width)
        change, edges = filters.coarse_filter(maps, unit / 2, gate, arch.coarse_depth)
        picture += change
        maps = filters.along(edges, filters.fine_maps(picture, unit, gate, arch.filter_width), "from_coarse")
        return picture + filters.fine_filter(maps, unit / 2, gate, arch.filter_depth)
