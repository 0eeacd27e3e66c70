"""The hyperprior's transforms (Minnen et al., 2018), at a quarter of the latent's resolution."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.coding.exact.layout import HYPER_STRIDE, EntropyLayout
from sic_jax.layers.activations import LEAKY_SLOPE
from sic_jax.layers.convolution import Conv, UpConv


class HyperAnalysis(nn.Module):
    """h_a: [B, H, W, C] to z, [B, ⌈H/4⌉, ⌈W/4⌉, width]. `layers` lists each one's size and stride."""

    width: int
    padding: str
    layers: tuple[tuple[int, int], ...] = ((3, 1), (5, 2), (5, 2))
    slope: float = LEAKY_SLOPE

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for index, (size, stride) in enumerate(self.layers):
            slope = self.slope if index < len(self.layers) - 1 else 1
            x = Conv(self.width, size, stride, self.padding, slope=slope, name=f"layer_{index}")(x)
        return x


class HyperSynthesis(nn.Module):
    """h_s: ẑ [B, h, w, Z] to scales, then means, [B, 4h, 4w, ...]. `side` is at y's resolution."""

    layout: EntropyLayout

    @nn.compact
    def __call__(self, x: jax.Array, side: jax.Array | None = None) -> jax.Array:
        layout, padding = self.layout, self.layout.hyper_padding
        for index, (width, size, factor) in enumerate(layout.hyper_layers):
            if side is not None and index == layout.side_layer:
                margins = [(0, 0), *((0, -length % HYPER_STRIDE) for length in side.shape[1:3]), (0, 0)]
                x = jnp.concatenate([x, jnp.pad(side, margins)], axis=-1)
            last, name = index == len(layout.hyper_layers) - 1, f"layer_{index}"
            variance, slope = (0.1, 1.0) if last else (1.0, LEAKY_SLOPE * layout.leaky)
            if factor > 1:
                x = UpConv(width, size, padding, variance, slope, name=name)(x)
            else:
                x = Conv(width, size, 1, padding, variance, slope, name=name)(x)
        return x
