"""A residual U-Net that gives classes for each pixel: OASIS's discriminator, and the segmenter."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.grids import depth_to_space, enlarge, space_to_depth
from sic_jax.layers.convolution import Conv
from sic_jax.layers.resampling import pad
from sic_jax.layers.spectral import SpectralConv

_LEAKY_SLOPE = 0.2


class UNet(nn.Module):
    """[B, H, W, C] to logits [B, H, W, classes] and the coarsest features. Each width halves the resolution."""

    widths: tuple[int, ...]
    classes: int
    spectral: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        height, width = x.shape[1:3]
        x = pad(x, [(0, -side % 2 ** len(self.widths)) for side in (height, width)], "edge")
        skips = []
        # Moving 2×2 blocks into channels loses nothing, and spares every convolution the full resolution.
        for index, features in enumerate(self.widths):
            x = self._block(space_to_depth(x, 2), features, f"down_{index}")
            skips.append(x)
        for index in reversed(range(len(self.widths) - 1)):
            x = self._block(jnp.concatenate([enlarge(x, 2), skips[index]], axis=-1), self.widths[index], f"up_{index}")
        logits = Conv(4 * self.classes, 1, variance=0.1, name="output")(nn.leaky_relu(x, _LEAKY_SLOPE))
        return depth_to_space(logits, 2)[:, :height, :width], skips[-1]

    def _block(self, x: jax.Array, features: int, name: str) -> jax.Array:
        layer = SpectralConv if self.spectral else Conv
        x = inner = layer(features, 1, name=f"{name}_input")(x)
        for index in range(2):
            inner = layer(features, 3, name=f"{name}_{index}")(nn.leaky_relu(inner, _LEAKY_SLOPE))
        return x + inner
