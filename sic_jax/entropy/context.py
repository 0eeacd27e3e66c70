"""The spatial-channel context model and the per-level entropy parameters (SIC, Figures 8 to 10)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact.layout import WINDOW, EntropyLayout
from sic_jax.coding.exact.orders import own_taps, stage
from sic_jax.layers.activations import LEAKY_SLOPE
from sic_jax.layers.convolution import convolve
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in


def context_mask(input_levels: np.ndarray, output_levels: np.ndarray, order: str = "raster") -> np.ndarray:
    """[5, 5, I, O]: an output sees earlier levels in the whole window, and of its own what is coded before it."""
    source, target = input_levels[:, None], output_levels
    return (source < target) | ((source == target) & own_taps(order, WINDOW)[..., None, None])


def bit_length(y: jax.Array) -> jax.Array:
    """The number of bits in |y|, for integer-valued y: a logarithm that integer arithmetic can repeat."""
    return jnp.frexp(jax.lax.stop_gradient(y))[1].astype(jnp.float32)


class MaskedContext(nn.Module):
    """One masked 5×5 convolution from [B, H, W, ΣG] to `width` features per level, [B, H, W, L, width]."""

    groups: tuple[int, ...]
    width: int
    order: str = "raster"

    @nn.compact
    def __call__(self, y: jax.Array) -> jax.Array:
        levels = np.arange(len(self.groups))
        shape = (WINDOW, WINDOW, y.shape[-1], len(levels) * self.width)
        kernel = self.param("kernel", fan_in(), shape)
        bias = self.param("bias", nn.initializers.zeros, shape[-1:])

        def masked(order: str) -> jax.Array:
            # Built per level and repeated, since the whole mask would be a large constant in the program.
            return kernel * jnp.repeat(context_mask(np.repeat(levels, self.groups), levels, order), self.width, axis=-1)

        if self.order == "checkerboard":
            anchors = _visible(y, self.order)
            sums = convolve(anchors, masked(self.order)) + convolve(y - anchors, masked("channels"))
        else:
            sums = convolve(y, masked(self.order))
        return (sums + bias).reshape(*y.shape[:-1], len(levels), self.width)


class LevelContext(nn.Module):
    """One level's part of a lean context, from all of the context's inputs [B, H, W, I] to [B, H, W, width]."""

    layout: EntropyLayout
    level: int

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        layout, own = self.layout, self.layout.level_inputs[self.level]
        kernel = self.param("kernel", fan_in(), (layout.window, layout.window, own.stop, layout.context_width))
        bias = self.param("bias", nn.initializers.zeros, (layout.context_width,))
        seen = [inputs[..., : own.start], _visible(inputs[..., own], layout.orders[self.level])]
        return convolve(jnp.concatenate(seen, axis=-1), kernel * lean_mask(layout, self.level)) + bias


def lean_mask(layout: EntropyLayout, level: int) -> np.ndarray:
    """[3, 3, I, 1]: like `context_mask`, for a `LevelContext`."""
    own, taps = layout.level_inputs[level], own_taps(layout.orders[level], layout.window)
    return ((np.arange(own.stop) < own.start) | taps[..., None])[..., None]


def _visible(y: jax.Array, order: str) -> jax.Array:
    """y without the positions that no other sees through `own_taps`: a checkerboard's second half."""
    if order != "checkerboard":
        return y
    return y * (stage(order, jnp.arange(y.shape[1])[:, None], jnp.arange(y.shape[2])) == 0)[..., None]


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
