"""The hyperprior's transforms (Minnen et al., 2018), at a quarter of the latent's resolution."""

import flax.linen as nn
import jax

from sic_jax.entropy.context import LEAKY_SLOPE
from sic_jax.layers.resampling import Conv, UpConv

STRIDE = 4


class HyperAnalysis(nn.Module):
    """h_a: [B, H, W, C] to z, [B, ⌈H/4⌉, ⌈W/4⌉, width]."""

    width: int
    padding: str

    @nn.compact
    def __call__(self, y: jax.Array) -> jax.Array:
        x = nn.leaky_relu(Conv(self.width, 3, 1, self.padding, name="layer_0")(y), LEAKY_SLOPE)
        x = nn.leaky_relu(Conv(self.width, 5, 2, self.padding, name="layer_1")(x), LEAKY_SLOPE)
        return Conv(self.width, 5, 2, self.padding, name="layer_2")(x)


class HyperSynthesis(nn.Module):
    """h_s: ẑ [B, h, w, Z] to scales, then means, [B, 4h, 4w, 2·channels]."""

    widths: tuple[int, ...]
    channels: int
    padding: str

    @nn.compact
    def __call__(self, z: jax.Array) -> jax.Array:
        x = nn.relu(UpConv(self.widths[0], self.padding, name="layer_0")(z))
        x = nn.relu(UpConv(self.widths[1], self.padding, name="layer_1")(x))
        return Conv(2 * self.channels, 3, 1, self.padding, variance=0.1, name="layer_2")(x)
