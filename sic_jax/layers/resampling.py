"""Moving values between space and channels."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

AnyArray = TypeVar("AnyArray", np.ndarray, jax.Array)


def namespace(*arrays: Any) -> Any:
    """`numpy` if no array is JAX's, else `jax.numpy`. Code between layers uses it, so that the host can run it."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def space_to_depth(x: AnyArray, factor: int) -> AnyArray:
    """[..., fH, fW, C] to [..., H, W, f·f·C], ordered by row, column, channel."""
    *batch, height, width, _ = x.shape
    blocks = x.reshape(*batch, height // factor, factor, width // factor, -1)
    return blocks.swapaxes(-3, -2).reshape(*batch, height // factor, width // factor, -1)


def depth_to_space(x: AnyArray, factor: int) -> AnyArray:
    """The inverse of `space_to_depth`: a pixel shuffle."""
    *batch, height, width, _ = x.shape
    blocks = x.reshape(*batch, height, width, factor, -1)
    return blocks.swapaxes(-3, -2).reshape(*batch, height * factor, width * factor, -1)


def subpixel_kernel(kernel: AnyArray) -> AnyArray:
    """Rewrites a stride-2 transposed kernel [5, 5, I, O] as a plain one [3, 3, I, 4·O].

    Tap k of the transposed convolution carries input i to output 2i + k − 2. So output phase p at position
    i + d − 1 of the input takes tap 4 − 2d + p, and tap 5 does not exist.
    """
    xp = namespace(kernel)
    taps = xp.pad(kernel, ((0, 1), (0, 1), (0, 0), (0, 0))).reshape(3, 2, 3, 2, *kernel.shape[2:])
    return taps[::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5).reshape(3, 3, kernel.shape[2], -1)


def block_kernel(kernel: AnyArray) -> AnyArray:
    """Rewrites a kernel [K, K, I, O] of stride 2 as one of stride 1 for 2×2 blocks, [⌈K/2⌉, ⌈K/2⌉, 4·I, O]."""
    taps = -(-len(kernel) // 2)
    even = namespace(kernel).pad(kernel, [(0, len(kernel) % 2)] * 2 + [(0, 0)] * 2)
    return even.reshape(taps, 2, taps, 2, -1).swapaxes(1, 2).reshape(taps, taps, -1, kernel.shape[-1])


def enlarge(x: AnyArray, factor: int) -> AnyArray:
    """Repeats each position of [B, H, W, ...] in a square."""
    return x.repeat(factor, axis=1).repeat(factor, axis=2) if factor > 1 else x


def join(*parts: AnyArray) -> AnyArray:
    """Concatenates channels. NumPy arrays stay on the host."""
    return namespace(*parts).concatenate(parts, axis=-1)


def pad(x: jax.Array, margins: Sequence[tuple[int, int]], padding: str) -> jax.Array:
    """Pads the rows and columns of [B, H, W, C] with zeros, for "constant", or by repeating the "edge"."""
    if padding == "constant":
        return jnp.pad(x, [(0, 0), *margins, (0, 0)])
    # The gradient of `jnp.pad` also slices the batch axis, and so sends feature maps between devices.
    for axis, (before, after) in enumerate(margins, 1):
        first, last = (jax.lax.index_in_dim(x, index, axis) for index in (0, -1))
        x = jnp.concatenate([first.repeat(before, axis), x, last.repeat(after, axis)], axis)
    return x
