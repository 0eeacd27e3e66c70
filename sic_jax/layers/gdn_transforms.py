"""Ballé's convolutional transforms between pixels [B, 16h, 16w, 3] and latents [B, h, w, C]."""

import functools
from typing import Any

import flax.linen as nn
import jax

from sic_jax.layers import convolution
from sic_jax.layers.gdn import Gdn
from sic_jax.layers.resampling import join

# PyTorch's starting gain. At a gain of 1, the sums of so many blocks would start far too large.
Conv = functools.partial(convolution.Conv, variance=1 / 3)
UpConv = functools.partial(convolution.UpConv, variance=1 / 3)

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


def head_start(params: dict[str, Any]) -> dict[str, Any]:
    """Rescales new GDN transforms in place, so that they start from mid-grey with latents that noise does not drown."""
    g_a, g_s = params["g_a"], params["g_s"]
    for layer, gain in ((g_a["layer_0"], 3), (g_a["layer_6"], 6), (g_s["layer_0"], 0.3), (g_s["layer_6"], 0.5)):
        layer["kernel"] *= gain
    g_a["layer_0"]["bias"] -= _MEAN_PIXEL * g_a["layer_0"]["kernel"].sum(axis=(0, 1, 2))
    g_s["layer_6"]["bias"] += _MEAN_PIXEL
    return params
