"""Swin v1 blocks (Liu et al., 2021) for feature maps of any size."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.grids import space_to_depth
from sic_jax.layers.activations import LayerNorm, gelu
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in, normal
from sic_jax.layers.kernels.attention import self_attend
from sic_jax.layers.kernels.targets import rounded_as_factor
from sic_jax.layers.kernels.windows import from_windows, rolled, to_windows, whole

_MLP_RATIO = 4


def relative_position_index(window: int) -> np.ndarray:
    """[N, N]: for each query and key in a window, the row of the bias table for their offset."""
    rows, columns = np.divmod(np.arange(window * window), window)
    return (rows[:, None] - rows + window - 1) * (2 * window - 1) + columns[:, None] - columns + window - 1


def window_regions(height: int, width: int, window: int, shift: int) -> jax.Array:
    """[windows, N] labels, after padding and rolling. A token attends only to tokens with its label.

    That keeps apart the padding, the tokens that the roll brought round from the far side, and the rest.
    """

    def along(size: int) -> jax.Array:
        position = jnp.arange(whole(size, window))
        return rolled(jnp.where(position >= size, 2, position < shift), shift, 0)

    labels = 3 * along(height)[:, None] + along(width)
    return space_to_depth(labels[..., None], window).reshape(-1, window * window)


class _Qkv(nn.Module):
    """The kernel and the bias that give queries, keys and values, side by side."""

    @nn.compact
    def __call__(self, channels: int) -> tuple[jax.Array, jax.Array]:
        kernel = self.param("kernel", fan_in(), (channels, 3 * channels))
        return kernel, self.param("bias", nn.initializers.zeros, (3 * channels,))


class WindowAttention(nn.Module):
    """softmax(q·kᵀ / √D + B) v within windows, where B depends on two tokens' offset (Swin, Eq. 4).

    Tokens [N, C] lie window after window, and `regions` labels one picture's.
    """

    heads: int
    window: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, regions: jax.Array | None) -> jax.Array:
        channels = x.shape[-1]
        table = self.param("position_bias", normal(0.02), ((2 * self.window - 1) ** 2, self.heads))
        bias = table[relative_position_index(self.window)].transpose(2, 0, 1)
        mixed = self_attend(x.astype(self.dtype), *_Qkv(name="qkv")(channels), bias, regions)
        return Dense(channels, dtype=self.dtype, name="projection")(mixed)


class SwinBlock(nn.Module):
    """Window attention and an MLP, each normalised first and added to its input. [B, H, W, C].

    The grid of windows starts `shift` tokens in.
    """

    heads: int
    window: int
    shift: int
    dtype: Any = jnp.float32
    exact_gelu: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        (_, height, width, channels), window, shift = x.shape, self.window, self.shift
        masked = shift or (height % window, width % window) != (0, 0)
        regions = window_regions(height, width, window, shift) if masked else None
        tokens = to_windows(x, window, shift)

        attention = WindowAttention(self.heads, window, self.dtype, name="attention")
        tokens += attention(LayerNorm(self.dtype, name="attention_norm")(tokens), regions)
        hidden = LayerNorm(self.dtype, name="mlp_norm")(tokens)
        hidden = Dense(_MLP_RATIO * channels, dtype=self.dtype, name="expand")(hidden)
        hidden = gelu(rounded_as_factor(hidden), approximate=not self.exact_gelu)
        tokens += Dense(channels, dtype=self.dtype, name="contract")(hidden)
        return from_windows(tokens, x.shape, window, shift)


class SwinStage(nn.Module):
    """`depth` blocks, of which every second one is shifted by half a window."""

    depth: int
    heads: int
    window: int
    dtype: Any = jnp.float32
    remat: bool = False
    exact_gelu: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        block = nn.remat(SwinBlock) if self.remat else SwinBlock
        for index in range(self.depth):
            shift = index % 2 * (self.window // 2)
            x = block(self.heads, self.window, shift, self.dtype, self.exact_gelu, name=f"block_{index}")(x)
        return x
