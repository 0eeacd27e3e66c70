"""Swin v1 blocks (Liu et al., 2021) for feature maps of any size."""

import itertools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.activations import LayerNorm, gelu, softmax
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import normal
from sic_jax.layers.kernels.packed_attention import MASKED, PackedHeads, attend, packed_bias, packed_length
from sic_jax.layers.kernels.targets import as_factor, target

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
        position = jnp.arange(_whole(size, window))
        return _rolled(jnp.where(position >= size, 2, position < shift), shift, 0)

    labels = 3 * along(height)[:, None] + along(width)
    return space_to_depth(labels[..., None], window).reshape(-1, window * window)


def _whole(size: int, window: int) -> int:
    """In a form from which JAX can tell that `window` divides a symbolic size."""
    return (size + window - 1) // window * window


def _rolled(x: jax.Array, shift: int, *axes: int) -> jax.Array:
    """`jnp.roll` by −shift, which a symbolic size would turn into a gather."""
    if shift and target() == "tpu":
        # Negative padding cuts. XLA fuses the sum of these into one pass, whereas it would store each slice.
        parts = []
        for starts in itertools.product(*([-shift % x.shape[a] - x.shape[a], -shift % x.shape[a]] for a in axes)):
            moves = dict(zip(axes, starts, strict=True))
            margins = [(moves.get(axis, 0), -moves.get(axis, 0), 0) for axis in range(x.ndim)]
            parts.append(jax.lax.pad(x, jnp.zeros((), x.dtype), margins))
        return sum(parts[1:], parts[0])
    for axis in axes if shift else ():
        first = shift if shift > 0 else x.shape[axis] + shift
        x = jnp.concatenate(jax.lax.split(x, (first, x.shape[axis] - first), axis)[::-1], axis)
    return x


class WindowAttention(nn.Module):
    """Self-attention within windows. Tokens [N, C] lie window after window, and `regions` labels one picture's.

    On a TPU they come in packs of whole windows, [packs, T, C].
    """

    heads: int
    window: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array, regions: jax.Array | None) -> jax.Array:
        tokens, channels = self.window**2, x.shape[-1]
        table = self.param("position_bias", normal(0.02), ((2 * self.window - 1) ** 2, self.heads))
        bias = table[relative_position_index(self.window)].transpose(2, 0, 1)
        projection = Dense(channels, dtype=self.dtype, name="projection")
        if x.ndim == 3:
            packs, length, _ = x.shape
            if regions is not None:
                regions = jnp.tile(regions.reshape(-1, length), (packs * length // regions.size, 1))
            mixed = attend(*PackedHeads(self.heads, name="qkv")(x), packed_bias(bias, length), regions)
            return projection(mixed.reshape(packs, channels, length).swapaxes(1, 2))
        qkv = Dense(3 * channels, dtype=self.dtype, name="qkv")(x)
        shape = (-1, tokens, self.heads, channels // self.heads)
        query, key, value = (part.reshape(shape).swapaxes(1, 2) for part in jnp.split(qkv, 3, axis=-1))
        logits = jnp.einsum("whqd,whkd->whqk", query * query.shape[-1] ** -0.5, key).astype(jnp.float32) + bias
        if regions is not None:
            labels = jnp.tile(regions, (logits.shape[0] // regions.shape[0], 1))[:, None]
            logits = jnp.where(labels[..., None] == labels[..., None, :], logits, MASKED)
        mixed = jnp.einsum("whqk,whkd->whqd", softmax(logits).astype(self.dtype), value)
        return projection(mixed.swapaxes(1, 2).reshape(x.shape))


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
        x = jnp.pad(x, ((0, 0), *((0, _whole(side, window) - side) for side in (height, width)), (0, 0)))
        x, padded = _rolled(x, shift, 1, 2), x.shape
        rows, columns = padded[1] // window, padded[2] // window
        if target() == "tpu":
            # Merging channels with another axis, as `space_to_depth` does, would make a TPU copy the map twice more.
            grid = x.reshape(-1, rows, window, columns, window, channels).swapaxes(2, 3)
            x = grid.reshape(-1, packed_length(rows * columns, window**2), channels)
        else:
            grid = space_to_depth(x, window)
            x = grid.reshape(-1, channels)
        attention = WindowAttention(self.heads, window, self.dtype, name="attention")
        masked = shift or (height % window, width % window) != (0, 0)
        regions = window_regions(height, width, window, shift) if masked else None
        x += attention(LayerNorm(self.dtype, name="attention_norm")(x), regions)
        hidden = Dense(_MLP_RATIO * channels, dtype=self.dtype, name="expand")(
            LayerNorm(self.dtype, name="mlp_norm")(x)
        )
        hidden = gelu(as_factor(hidden).astype(hidden.dtype), approximate=not self.exact_gelu)
        x = (x + Dense(channels, dtype=self.dtype, name="contract")(hidden)).reshape(grid.shape)
        x = x.swapaxes(2, 3).reshape(padded) if target() == "tpu" else depth_to_space(x, window)
        x = _rolled(x, -shift, 1, 2)
        return jax.lax.slice(x, (0, 0, 0, 0), (len(x), height, width, channels))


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
