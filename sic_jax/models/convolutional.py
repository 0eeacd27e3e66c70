"""Convolutional transforms between pixels [B, 16h, 16w, 3] and latents [B, h, w, C]."""

from collections.abc import Callable, Sequence

import flax.linen as nn
import jax

from sic_jax.layers.gdn import Gdn
from sic_jax.layers.resampling import join
from sic_jax.layers.residual import Attention, Conv, Residual, ResidualDown, ResidualUp, UpConv
from sic_jax.models.architecture import Params

# How far, in latents, the convolutions of either transform reach in all.
GDN_REACH, CHENG_REACH = 2, 11
_MEAN_PIXEL = 0.45


class GdnAnalysis(nn.Module):
    """Ballé et al. (2018). `side`, [B, 2h, 2w, S], joins the features at its resolution."""

    width: int
    channels: int

    @nn.compact
    def __call__(self, x: jax.Array, side: jax.Array | None = None) -> jax.Array:
        for index in (0, 2, 4):
            x = Gdn(name=f"layer_{index + 1}")(Conv(self.width, 5, 2, name=f"layer_{index}")(x))
        return Conv(self.channels, 5, 2, name="layer_6")(x if side is None else join(x, side))


class GdnSynthesis(nn.Module):
    """The mirror image of `GdnAnalysis`."""

    width: int

    @nn.compact
    def __call__(self, x: jax.Array, side: jax.Array | None = None) -> jax.Array:
        for index in (0, 2, 4):
            x = Gdn(inverse=True, name=f"layer_{index + 1}")(UpConv(self.width, name=f"layer_{index}")(x))
            if side is not None and index == 0:
                x = join(x, side)
        return UpConv(3, name="layer_6")(x)


def head_start(params: Params) -> Params:
    """Rescales new GDN transforms in place, so that they start from mid-grey with latents that noise does not drown."""
    g_a, g_s = params["g_a"], params["g_s"]
    for layer, gain in ((g_a["layer_0"], 3), (g_a["layer_6"], 6), (g_s["layer_0"], 0.3), (g_s["layer_6"], 0.5)):
        layer["kernel"] *= gain
    g_a["layer_0"]["bias"] -= _MEAN_PIXEL * g_a["layer_0"]["kernel"].sum(axis=(0, 1, 2))
    g_s["layer_6"]["bias"] += _MEAN_PIXEL
    return params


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
