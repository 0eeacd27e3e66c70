"""The transforms of Cheng et al. (2020). Their blocks map [B, H, W, C] to `width` channels."""

from collections.abc import Callable, Sequence

import flax.linen as nn
import jax

from sic_jax.layers.activations import LEAKY_SLOPE
from sic_jax.layers.gdn import Gdn
from sic_jax.layers.gdn_transforms import Conv, UpConv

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
        return x + trunk * nn.sigmoid(gate)


class _Bottleneck(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inner = Conv(self.width // 2, 1, slope=0, name="layer_0")(x)
        inner = Conv(self.width // 2, 3, slope=0, name="layer_1")(inner)
        total = x + Conv(self.width, 1, name="layer_2")(inner)
        return nn.relu(total)


class ChengAnalysis(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        blocks = (ResidualDown, Residual, ResidualDown, Attention, Residual, ResidualDown, Residual)
        x = Conv(self.width, 3, 2, name="layer_7")(_in_turn(blocks, self.width, x))
        return Attention(self.width, name="layer_8")(x)


class ChengSynthesis(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        blocks = (Attention, Residual, ResidualUp, Residual, ResidualUp, Attention, Residual, ResidualUp, Residual)
        return UpConv(3, 3, name="layer_9")(_in_turn(blocks, self.width, x))


def _in_turn(blocks: Sequence[Callable[..., nn.Module]], width: int, x: jax.Array) -> jax.Array:
    for index, block in enumerate(blocks):
        x = block(width, name=f"layer_{index}")(x)
    return x
