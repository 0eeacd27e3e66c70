"""Swin's changes of resolution, in the form that moves the fewest bytes on a TPU.

There, cutting the channels into a 2×2 block's four phases makes an axis that is padded to 128, and each step of a pixel
shuffle copies the map. So the channels stay whole here, and the kernels are rearranged in their place.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.activations import NORM_EPSILON

Norm = Mapping[str, jax.Array]  # The parameters of a `LayerNorm`.


def merged(x: jax.Array, norm: Norm, kernel: jax.Array) -> jax.Array:
    """`space_to_depth` by 2, a LayerNorm, and a product with `kernel`: [B, 2H, 2W, C] to [B, H, W, O]."""
    batch, height, width, channels = x.shape
    rows = x.reshape(batch, height // 2, 2, width // 2, 2 * channels).astype(jnp.float32)
    mean, square = (jnp.mean(each.mean(axis=4, keepdims=True), axis=2, keepdims=True) for each in (rows, rows * rows))
    rows = (rows - mean) * _gain(mean, square) * norm["scale"].reshape(2, 1, -1) + norm["bias"].reshape(2, 1, -1)
    return jnp.einsum("bhiwc,ico->bhwo", rows.astype(x.dtype), kernel.reshape(2, 2 * channels, -1).astype(x.dtype))


def phases(channels: int, channel_major: bool) -> np.ndarray:
    """[4, C]: which channels a pixel shuffle moves to each place of a 2×2 block.

    With `channel_major`, the four phases of a channel are neighbours, as in PyTorch.
    """
    return np.arange(4)[:, None] == (np.arange(channels) % 4 if channel_major else np.arange(channels) * 4 // channels)


def normalised(x: jax.Array, norm: Norm, masks: np.ndarray) -> jax.Array:
    """The LayerNorm that follows a pixel shuffle, taken before it."""
    wide, means, gains = x.astype(jnp.float32), jnp.zeros(()), jnp.zeros(())
    for mask in masks:
        mean, square = (jnp.where(mask, each, 0).sum(-1, keepdims=True) / mask.sum() for each in (wide, wide * wide))
        means, gains = jnp.where(mask, mean, means), jnp.where(mask, _gain(mean, square), gains)
    return ((wide - means) * gains * _spread(norm["scale"], masks) + _spread(norm["bias"], masks)).astype(x.dtype)


def split(x: jax.Array, kernel: jax.Array, masks: np.ndarray) -> jax.Array:
    """A pixel shuffle by 2 and a product with `kernel`: [B, H, W, C] to [B, 2H, 2W, O]."""
    batch, height, width, channels = x.shape
    kernel = jnp.where(masks.T[..., None], _spread(kernel, masks)[:, None], 0).reshape(channels, 2, -1)
    return jnp.einsum("bhwc,cio->bhiwo", x, kernel.astype(x.dtype)).reshape(batch, 2 * height, 2 * width, -1)


def folded_kernel(kernel: jax.Array, taps: jax.Array, masks: np.ndarray) -> jax.Array:
    """`split` and then a convolution with `taps` [3, 3, M, O], as one with [3, 3, C, 4·O] and then a pixel shuffle."""
    joined = jnp.einsum("cm,ijmo->ijco", _spread(kernel, masks), taps, precision="highest")
    block, tap, channel, output = np.ix_(range(3), range(3), range(masks.shape[1]), range(2))
    rows, columns = (2 * block + phase[channel] == output + tap + 1 for phase in np.divmod(masks.argmax(axis=0), 2))
    return jnp.einsum("aicp,bjcq,ijco->abcpqo", rows, columns, joined, precision="highest").reshape(
        3, 3, len(masks.T), -1
    )


def _spread(array: jax.Array, masks: np.ndarray) -> jax.Array:
    """Rows for the channels after a pixel shuffle, as rows for those before it."""
    return array[np.sum((masks.cumsum(axis=1) - 1) * masks, axis=0)]


def _gain(mean: jax.Array, square: jax.Array) -> jax.Array:
    return jax.lax.rsqrt(jnp.maximum(0, square - mean * mean) + NORM_EPSILON)
