"""The residual and attention blocks of Cheng et al. (2020). All map [B, H, W, C] to `width` channels."""

import functools

import flax.linen as nn
import jax

from sic_jax.layers import convolution
from sic_jax.layers.convolution import LEAKY_SLOPE
from sic_jax.layers.gdn import Gdn
from sic_jax.layers.resampling import namespace

# PyTorch's starting gain. At a gain of 1, the sums of so many blocks would start far too large.
Conv = functools.partial(convolution.Conv, variance=1 / 3)
UpConv = functools.partial(convolution.UpConv, variance=1 / 3)
_UNITS = 3


class Residual(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inner = Conv(self.width, 3, slope=LEAKY_SLOPE, name="first")(x)
        return x + Conv(self.width, 3, slope=LEAKY_SLOPE, name="second")(inner)


class ResidualDown(nn.Module):
    """Halves the resolution."""

    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inner = Conv(self.width, 3, 2, slope=LEAKY_SLOPE, name="first")(x)
        return Conv(self.width, 1, 2, name="skip")(x) + Gdn(name="gdn")(Conv(self.width, 3, name="second")(inner))


class ResidualUp(nn.Module):
    """Doubles the resolution."""

    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inner = Conv(self.width, 3, name="second")(UpConv(self.width, 3, slope=LEAKY_SLOPE, name="first")(x))
        return UpConv(self.width, 3, name="skip")(x) + Gdn(inverse=True, name="gdn")(inner)


class Attention(nn.Module):
    """Adds one branch of bottleneck units to its input, gated by another."""

    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        trunk = gate = x
        for index in range(_UNITS):
            trunk = _Bottleneck(self.width, name=f"trunk_{index}")(trunk)
            gate = _Bottleneck(self.width, name=f"gate_{index}")(gate)
        gate = Conv(self.width, 1, name=f"gate_{_UNITS}")(gate)
        # The sigmoid, in a form that NumPy has too.
        return x + trunk * (0.5 + 0.5 * namespace(gate).tanh(0.5 * gate))


class _Bottleneck(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inner = Conv(self.width // 2, 1, slope=0, name="layer_0")(x)
        inner = Conv(self.width // 2, 3, slope=0, name="layer_1")(inner)
        total = x + Conv(self.width, 1, name="layer_2")(inner)
        return total * (total > 0)
