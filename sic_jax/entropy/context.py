"""The spatial-channel context model and the per-level entropy parameters (SIC, Figures 8 to 10)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact.layout import WINDOW
from sic_jax.layers.activations import LEAKY_SLOPE
from sic_jax.layers.convolution import convolve
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in


def context_mask(input_levels: np.ndarray, output_levels: np.ndarray) -> np.ndarray:
    """[5, 5, I, O]: an output sees earlier levels in the whole window, and its own before the centre."""
    before_centre = (np.arange(WINDOW**2) < WINDOW**2 // 2).reshape(WINDOW, WINDOW, 1, 1)
    source, target = input_levels[:, None], output_levels
    return (source < target) | ((source == target) & before_centre)


def bit_length(y: jax.Array) -> jax.Array:
    """The number of bits in |y|, for integer-valued y: a logarithm that integer arithmetic can repeat."""
    return jnp.frexp(jax.lax.stop_gradient(y))[1].astype(jnp.float32)


class MaskedContext(nn.Module):
    """One masked 5×5 convolution from [B, H, W, ΣG] to `width` features per level, [B, H, W, L, width]."""

    groups: tuple[int, ...]
    width: int

    @nn.compact
    def __call__(self, y: jax.Array) -> jax.Array:
        levels = np.arange(len(self.groups))
        shape = (WINDOW, WINDOW, y.shape[-1], len(levels) * self.width)
        kernel = self.param("kernel", fan_in(), shape)
        bias = self.param("bias", nn.initializers.zeros, shape[-1:])
        # Built per level and repeated, since the whole mask would be a large constant in the program.
        mask = jnp.repeat(context_mask(np.repeat(levels, self.groups), levels), self.width, axis=-1)
        return (convolve(y, kernel * mask) + bias).reshape(*y.shape[:-1], len(levels), self.width)


class EntropyParameters(nn.Module):
    """One level's three 1×1 layers: features [..., F] to scales, then means, [..., 2·channels]."""

    channels: int
    widths: tuple[int, int]

    @nn.compact
    def __call__(self, features: jax.Array) -> jax.Array:
        x = nn.leaky_relu(Dense(self.widths[0], name="layer_0")(features), LEAKY_SLOPE)
        x = nn.leaky_relu(Dense(self.widths[1], name="layer_1")(x), LEAKY_SLOPE)
        # A small start keeps the first predictions near the biases, whatever the features' size.
        return Dense(2 * self.channels, kernel_init=fan_in(0.01), name="layer_2")(x)
