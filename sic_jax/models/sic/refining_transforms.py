"""The Swin transforms beside the refining path: one steers its quantiser, and one restores its picture."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.grids import STRIDE, depth_to_space, space_to_depth
from sic_jax.layers.activations import LayerNorm, rectify
from sic_jax.layers.convolution import Conv, convolve, times
from sic_jax.layers.dense import Dense
from sic_jax.layers.resampling import fine_detail, join
from sic_jax.layers.swin import SwinStage
from sic_jax.models.sic.architecture import SicArchitecture

_PIXEL_GAIN = 4.0
# What an output of 1 is worth: in steps, and in the usual error of a level's picture.
_OFFSET_GAIN, _CORRECTION_GAIN = 0.05, 0.2
_FIRST_DEAD_ZONE = 0.12
_SLOPE = 0.1


class SteeringAnalysis(nn.Module):
    """Centred pixels [B, 16h, 16w, 3] to an offset and a dead zone for each latent, [B, h, w, C], in steps.

    It has the two coarsest stages. Its last layer starts at zero.
    """

    arch: SicArchitecture
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(self, pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
        arch, dtype = self.arch, self.dtype
        stages = list(zip(arch.widths, arch.depths, strict=True))[-2:]
        x = space_to_depth(_PIXEL_GAIN * pixels, STRIDE >> len(stages) - 1)
        for index, (width, depth) in enumerate(stages):
            if index:
                x = LayerNorm(dtype, name=f"merge_norm_{index}")(space_to_depth(x, 2))
            x = Dense(width, dtype=dtype, name=f"merge_{index}")(x)
            x = SwinStage(depth, arch.heads, arch.window, dtype, self.remat, arch.exact_gelu, name=f"stage_{index}")(x)
        x = LayerNorm(name="output_norm")(x)
        offsets, dead_zones = (
            Dense(arch.channels, kernel_init=nn.initializers.zeros, name=name)(x) for name in ("offsets", "dead_zones")
        )
        return _OFFSET_GAIN * offsets, _FIRST_DEAD_ZONE * jnp.exp(2 * jnp.tanh(dead_zones / 8))


class RestoringSynthesis(nn.Module):
    """What to add to `base`, the picture of the sent latents. `grain` is that of the sampled ones.

    Both are [B, 16h, 16w, 3]. `level` and `unit`, the usual error at that level, are [B, 1, 1, 1].
    The result starts as `grain`.
    """

    arch: SicArchitecture
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(
        self, latents: jax.Array, base: jax.Array, grain: jax.Array, level: jax.Array, unit: jax.Array
    ) -> jax.Array:
        arch, dtype = self.arch, self.dtype
        # Neighbouring levels share most of their features.
        place = ((level - 1) * (jnp.pi / arch.levels) * jnp.arange(1, 5)).astype(dtype)
        place = join(jnp.cos(place), jnp.sin(place))
        x = join(latents, jnp.log1p(abs(latents))).astype(dtype)
        for index, (width, depth) in enumerate(zip(arch.widths[::-1], arch.depths[::-1], strict=True)):
            if index:
                x = depth_to_space(LayerNorm(dtype, name=f"split_norm_{index}")(x), 2)
            x = Dense(width, dtype=dtype, name=f"split_{index}")(x)
            x += Dense(width, dtype=dtype, name=f"level_{index}")(place)
            if index == len(arch.widths) - 1:
                # Looking across token borders lets the last stage see ringing, and give the grain a direction.
                guides = (space_to_depth(each, arch.patch) for each in (_PIXEL_GAIN * base, grain / unit))
                x += Conv(width, 3, 1, "edge", name="guide")(join(*guides).astype(dtype))
            x = SwinStage(depth, arch.heads, arch.window, dtype, self.remat, arch.exact_gelu, name=f"stage_{index}")(x)
        x = LayerNorm(dtype, name="output_norm")(x)
        out = depth_to_space(Conv(3 * arch.patch**2, 3, 1, "edge", 0.0, name="output")(x), arch.patch)
        # The grain is as even as its blocks of 16, so a gate keeps it on one side of an edge.
        gate = Dense(arch.patch**2, kernel_init=nn.initializers.zeros, name="grain_gate")(x)
        to_colours = np.eye(arch.patch**2).repeat(3, axis=1)  # A graph is slow to broadcast along so short an axis.
        grain *= depth_to_space(times(jax.nn.sigmoid(gate.astype(jnp.float32)), 2 * to_colours), arch.patch)
        picture = grain + _CORRECTION_GAIN * unit * out.astype(jnp.float32)
        return self._filtered(picture, base, x, unit) if arch.filter_width else picture

    def _filtered(self, added: jax.Array, base: jax.Array, tokens: jax.Array, unit: jax.Array) -> jax.Array:
        """Convolutions at half resolution, gated by the tokens. They see no grid of tokens, so they can erase one."""
        width, factor = self.arch.filter_width, self.arch.patch // 2
        gates = depth_to_space(Dense(width * factor**2, dtype=self.dtype, name="gates")(tokens), factor)
        detail = jnp.tanh(convolve(base + added, fine_detail(), 2, "edge") / unit)
        x = join(detail, space_to_depth(added / unit, 2)).astype(self.dtype)
        x = Conv(width, 3, 1, "edge", name="filter_0")(x) * (1 + 0.3 * gates)
        x += Conv(width, 3, 1, "edge", name="filter_1")(rectify(x, _SLOPE))
        out = Conv(12, 3, 1, "edge", 0.0, name="filter_2")(x)
        return added + _CORRECTION_GAIN * unit * depth_to_space(out, 2).astype(jnp.float32)
