"""Convolutions of [B, H, W, C]."""

import flax.linen as nn
import jax

from sic_jax.grids import depth_to_space
from sic_jax.layers.activations import rectify
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.kernels.convolution import (
    convolve,
    convolve_bytes,
    convolve_few,
    convolve_transposed,
    convolve_unpadded,
)
from sic_jax.layers.kernels.rows import biased, over_rows, times

__all__ = [
    "Conv", "UpConv", "convolve", "convolve_bytes", "convolve_few", "convolve_transposed", "convolve_unpadded", "times",
]  # fmt: skip


class Conv(nn.Module):
    """A convolution and its activation. `variance` is the gain that it starts with.

    Negative outputs are multiplied by `slope`: 0 is a ReLU, and 1 is no activation.
    """

    features: int
    size: int
    stride: int = 1
    padding: str = "constant"
    variance: float = 1.0
    slope: float = 1.0
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        kernel = self.param("kernel", fan_in(self.variance), (self.size, self.size, x.shape[-1], self.features))
        x = convolve(x, kernel, self.stride, self.padding)
        if self.use_bias:
            x = _plus(x, self.param("bias", nn.initializers.zeros, (self.features,)))
        return rectify(x, self.slope)


class UpConv(nn.Module):
    """Doubles the resolution: a transposed convolution of size 4 or 5, or one of size 3 and a pixel shuffle."""

    features: int
    size: int = 5
    padding: str = "constant"
    variance: float = 1.0
    slope: float = 1.0

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        shuffled = self.size == 3
        # Each output of a transposed convolution sees a quarter of the taps.
        outputs, variance = (4 * self.features, self.variance) if shuffled else (self.features, 4 * self.variance)
        kernel = self.param("kernel", fan_in(variance), (self.size, self.size, x.shape[-1], outputs))
        bias = self.param("bias", nn.initializers.zeros, (outputs,))
        if shuffled:
            return rectify(depth_to_space(_plus(convolve(x, kernel, 1, self.padding), bias), 2), self.slope)
        return rectify(_plus(convolve_transposed(x, kernel, self.padding), bias), self.slope)


def _plus(x: jax.Array, bias: jax.Array) -> jax.Array:
    return over_rows(lambda rows: biased(rows, bias), x)
