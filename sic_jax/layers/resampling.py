"""Moving values between space and channels."""

from typing import TypeVar

import jax
import numpy as np

AnyArray = TypeVar("AnyArray", np.ndarray, jax.Array)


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
    xp = kernel.__array_namespace__()
    taps = xp.pad(kernel, ((0, 1), (0, 1), (0, 0), (0, 0))).reshape(3, 2, 3, 2, *kernel.shape[2:])
    return taps[::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5).reshape(3, 3, kernel.shape[2], -1)


def enlarge(x: AnyArray, factor: int) -> AnyArray:
    """Repeats each position of [B, H, W, ...] in a square."""
    return x.repeat(factor, axis=1).repeat(factor, axis=2) if factor > 1 else x


def join(*parts: AnyArray) -> AnyArray:
    """Concatenates channels. NumPy arrays stay on the host."""
    return parts[0].__array_namespace__().concatenate(parts, axis=-1)
