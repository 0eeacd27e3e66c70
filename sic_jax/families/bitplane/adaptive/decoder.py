"""The faithful decoder, which estimates the picture from what a file says about its coefficients."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.bands import FINEST, OCTAVE
from sic_jax.families.bitplane.adaptive.context import sizes
from sic_jax.families.bitplane.schedule import MEANS
from sic_jax.families.bitplane.transforms import fine_detail
from sic_jax.grids import depth_to_space
from sic_jax.layers.activations import clip, rectify
from sic_jax.layers.batching import plus_rows
from sic_jax.layers.convolution import Conv, convolve
from sic_jax.layers.resampling import join, scaled

# The channels whose steps the decoder reads. The others' follow from them.
_STEPS_READ = 48
_Conv = functools.partial(Conv, use_bias=False)


class _Biased(nn.Module):
    """A layer with a bias for each pass."""

    features: int
    passes: int
    size: int = 1
    variance: float = 1.0

    @nn.compact
    def __call__(self, x: jax.Array, number: jax.Array) -> jax.Array:
        shared = self.param("bias", nn.initializers.zeros, (self.features,))
        bias = shared + self.param("pass_bias", nn.initializers.zeros, (self.passes, self.features))[number]
        return plus_rows(_Conv(self.features, self.size, variance=self.variance, name="product")(x), bias)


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
        arch, step = self.arch, jnp.asarray(self.arch.steps, jnp.float32)[number]
        layer = functools.partial(_Biased, passes=arch.passes)
        coarseness = clip(shifts[..., :_STEPS_READ] + (FINEST[:_STEPS_READ] - step) / OCTAVE, -4, 2)
        x = layer(arch.width, name="input")(join(sizes(lengths, step) / 2, 0.3 * coarseness), number)
        for index in range(arch.depth):
            hidden = rectify(layer(arch.width, size=3, variance=2.0, name=f"around_{index}")(x, number), 0)
            x = x + _Conv(arch.width, 1, variance=0.3, name=f"mix_{index}")(hidden)
        details = jnp.arange(values.shape[-1]) >= MEANS
        bins = jax.lax.stop_gradient(jnp.sign(values) * jnp.exp(shifts * jnp.log(2.0)) * (0.3 * details))
        picture = draw(values + bins * clip(layer(values.shape[-1], variance=0.0, name="move")(x, number), -1, 1))

        def gated(maps: jax.Array, name: str) -> jax.Array:
            return scaled(maps, 1 + layer(arch.filter_width, variance=0.0, name=name)(x, number) / 2)

        # About the size of the error in a pixel. Clipping then tells such errors from edges.
        unit = jnp.exp((step / OCTAVE - 4) * (0.8 * jnp.log(2.0))) / 60
        maps = _Conv(arch.filter_width, 3, name="filter_input")(convolve(picture, fine_detail(), 2, "edge") / unit)
        maps = clip(gated(maps, "input_gate"), -1, 1)
        for index in range(arch.filter_depth):
            hidden = clip(_Conv(arch.filter_width, 3, name=f"filter_around_{index}")(maps), -1, 1)
            maps = maps + _Conv(arch.filter_width, 1, variance=0.3, name=f"filter_mix_{index}")(hidden)
        change = _Conv(12, 3, variance=0.0, name="filter_output")(gated(maps, "output_gate"))
        return picture + depth_to_space(change * (unit / 2), 2)
