"""Padding and joining feature maps, and rewriting kernels that change the resolution."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.kernels.targets import operator


def subpixel_kernel(kernel: jax.Array) -> jax.Array:
    """Rewrites a stride-2 transposed kernel [5, 5, I, O] as a plain one [3, 3, I, 4·O].

    Tap k of the transposed convolution carries input i to output 2i + k − 2. So output phase p at position
    i + d − 1 of the input takes tap 4 − 2d + p, and tap 5 does not exist.
    """
    taps = jnp.pad(kernel, ((0, 1), (0, 1), (0, 0), (0, 0))).reshape(3, 2, 3, 2, *kernel.shape[2:])
    return taps[::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5).reshape(3, 3, kernel.shape[2], -1)


def block_kernel(kernel: jax.Array) -> jax.Array:
    """Rewrites a kernel [K, K, I, O] of stride 2 as one of stride 1 for 2×2 blocks, [⌈K/2⌉, ⌈K/2⌉, 4·I, O]."""
    taps = -(-len(kernel) // 2)
    even = jnp.pad(kernel, [(0, len(kernel) % 2)] * 2 + [(0, 0)] * 2)
    return even.reshape(taps, 2, taps, 2, -1).swapaxes(1, 2).reshape(taps, taps, -1, kernel.shape[-1])


def join(*parts: jax.Array) -> jax.Array:
    """Concatenates channels."""
    return jnp.concatenate(parts, axis=-1)


def pad(x: jax.Array, margins: Sequence[tuple[int, int]], padding: str) -> jax.Array:
    """Pads the rows and columns of [B, H, W, C] with zeros, for "constant", or by repeating the "edge"."""
    if padding == "constant":
        return jnp.pad(x, [(0, 0), *margins, (0, 0)])
    return repeat_edges(x, margins)


@operator
def repeat_edges(x: jax.Array, margins: Sequence[tuple[int, int]]) -> jax.Array:
    # The gradient of `jnp.pad` also slices the batch axis, and so sends feature maps between devices.
    for axis, (before, after) in enumerate(margins, 1):
        first, last = (jax.lax.index_in_dim(x, index, axis) for index in (0, -1))
        x = jnp.concatenate([first.repeat(before, axis), x, last.repeat(after, axis)], axis)
    return x


@operator
def scaled(x: jax.Array, gains: jax.Array) -> jax.Array:
    """x times gains on a coarser grid."""
    (batch, height, width, _), factor = gains.shape, x.shape[1] // gains.shape[1]
    return (x.reshape(batch, height, factor, width, factor, -1) * gains[:, :, None, :, None]).reshape(x.shape)


def fine_detail() -> jax.Array:
    """[4, 4, 3, 12]: at a stride of 2, each pixel less the mean of its 3×3 square, in 2×2 cells."""
    square = np.pad([[1]], 1) - 1 / 9
    taps = np.stack([np.pad(square, [(row, 1 - row), (column, 1 - column)]) for row, column in np.ndindex(2, 2)], -1)
    return jnp.asarray(np.einsum("rcp,io->rcipo", taps, np.eye(3)).reshape(4, 4, 3, 12), jnp.float32)
