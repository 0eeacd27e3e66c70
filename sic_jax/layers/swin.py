"""Swin v1 blocks (Liu et al., 2021) for feature maps of any size."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.initializers import Dense, normal
from sic_jax.layers.resampling import depth_to_space, space_to_depth

_MLP_RATIO = 4
MASKED = -1e9
EPSILON = 1e-5


def relative_position_index(window: int) -> np.ndarray:
    """[N, N]: for each query and key in a window, the row of the bias table for their offset."""
    rows, columns = np.divmod(np.arange(window * window), window)
    return (rows[:, None] - rows + window - 1) * (2 * window - 1) + columns[:, None] - columns + window - 1


def window_regions(height: int, width: int, window: int, shift: int) -> np.ndarray:
    """[windows, N] labels, after padding and rolling. A token attends only to tokens with its label.

    That keeps apart the padding, the tokens that the roll brought round from the far side, and the rest.
    """

    def along(size: int) -> np.ndarray:
        position = np.arange(size + -size % window)
        return np.roll(np.where(position >= size, 2, position < shift), -shift)

    labels = 3 * along(height)[:, None] + along(width)
    return space_to_depth(labels[..., None].astype(np.int8), window).reshape(-1, window * window)


class WindowAttention(nn.Module):
    """Self-attention within the cells of a window grid that starts `shift` tokens in. [B, H, W, C]."""

    heads: int
    window: int
    shift: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        batch, height, width, channels = x.shape
        window, tokens = self.window, self.window**2
        x = jnp.pad(x, ((0, 0), (0, -height % window), (0, -width % window), (0, 0)))
        grid = space_to_depth(jnp.roll(x, (-self.shift, -self.shift), (1, 2)), window)

        qkv = Dense(3 * channels, dtype=self.dtype, name="qkv")(grid.reshape(-1, tokens, channels))
        query, key, value = qkv.reshape(-1, tokens, 3, self.heads, channels // self.heads).transpose(2, 0, 3, 1, 4)
        table = self.param("position_bias", normal(0.02), ((2 * window - 1) ** 2, self.heads))
        logits = jnp.einsum("whqd,whkd->whqk", query * query.shape[-1] ** -0.5, key).astype(jnp.float32)
        logits += table[relative_position_index(window)].transpose(2, 0, 1)
        regions = window_regions(height, width, window, self.shift)
        if regions.any():
            labels = jnp.tile(regions, (batch, 1))[:, None]
            logits = jnp.where(labels[..., None] == labels[..., None, :], logits, MASKED)
        mixed = jnp.einsum("whqk,whkd->whqd", jax.nn.softmax(logits).astype(self.dtype), value)
        out = Dense(channels, dtype=self.dtype, name="projection")(mixed.swapaxes(1, 2).reshape(-1, tokens, channels))

        out = jnp.roll(depth_to_space(out.reshape(grid.shape), window), (self.shift, self.shift), (1, 2))
        return out[:, :height, :width]


class SwinBlock(nn.Module):
    """Window attention and an MLP, each normalised first and added to its input. [B, H, W, C]."""

    heads: int
    window: int
    shift: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        attention = WindowAttention(self.heads, self.window, self.shift, self.dtype, name="attention")
        x += attention(layer_norm(self.dtype, "attention_norm")(x))
        hidden = Dense(_MLP_RATIO * x.shape[-1], dtype=self.dtype, name="expand")(layer_norm(self.dtype, "mlp_norm")(x))
        return x + Dense(x.shape[-1], dtype=self.dtype, name="contract")(nn.gelu(hidden))


class SwinStage(nn.Module):
    """`depth` blocks, of which every second one is shifted by half a window."""

    depth: int
    heads: int
    window: int
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        block = nn.remat(SwinBlock) if self.remat else SwinBlock
        for index in range(self.depth):
            shift = index % 2 * (self.window // 2)
            x = block(self.heads, self.window, shift, self.dtype, name=f"block_{index}")(x)
        return x


def layer_norm(dtype: Any, name: str) -> nn.LayerNorm:
    """LayerNorm with Swin's epsilon."""
    return nn.LayerNorm(epsilon=EPSILON, dtype=dtype, name=name)
