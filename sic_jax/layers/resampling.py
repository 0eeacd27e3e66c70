"""Moving values between space and channels, and the convolutions that change resolution."""

from typing import TypeVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.initializers import fan_in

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


def convolve(x: jax.Array, kernel: jax.Array, stride: int = 1, padding: str = "constant") -> jax.Array:
    """A centred convolution of [B, H, W, C]. `padding` is "constant" (zeros) or "edge"."""
    margins = [(kernel.shape[0] // 2,) * 2] * 2
    if padding != "constant":
        x, margins = jnp.pad(x, [(0, 0), *margins, (0, 0)], mode=padding), [(0, 0)] * 2
    return jax.lax.conv_general_dilated(
        x, kernel.astype(x.dtype), (stride, stride), margins, dimension_numbers=("NHWC", "HWIO", "NHWC")
    )


class Conv(nn.Module):
    """A centred convolution that gives ⌈H / stride⌉ rows. `variance` is the gain that it starts with."""

    features: int
    size: int
    stride: int = 1
    padding: str = "constant"
    variance: float = 1.0

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", fan_in(self.variance), (self.size, self.size, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return convolve(x, kernel, self.stride, self.padding) + bias.astype(x.dtype)


class UpConv(nn.Module):
    """A 5×5 transposed convolution of stride 2, run as a convolution and a pixel shuffle, which is faster."""

    features: int
    padding: str = "constant"

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        # Each output sees a quarter of the taps.
        kernel = self.param("kernel", fan_in(4.0), (5, 5, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return depth_to_space(convolve(x, subpixel_kernel(kernel), 1, self.padding), 2) + bias.astype(x.dtype)
