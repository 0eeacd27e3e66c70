"""The Swin analysis and synthesis transforms (SIC, Figure 7)."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.contracts.architecture import Params
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.activations import LayerNorm
from sic_jax.layers.convolution import Conv, convolve
from sic_jax.layers.dense import Dense
from sic_jax.layers.kernels import packed_patches
from sic_jax.layers.kernels.targets import target
from sic_jax.layers.swin import SwinStage
from sic_jax.models.sic.architecture import SicArchitecture


class SwinAnalysis(nn.Module):
    """[B, 16h, 16w, 3] to [B, h, w, C]. Beside a linear path, it ends in a layer that starts at zero."""

    arch: SicArchitecture
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(self, pixels: jax.Array) -> jax.Array:
        arch, dtype = self.arch, self.dtype
        x = Dense(arch.widths[0], dtype=dtype, name="embedding")(space_to_depth(pixels, arch.patch))
        if not arch.linear_path:
            x = LayerNorm(dtype, name="embedding_norm")(x)
        for index, (width, depth) in enumerate(zip(arch.widths, arch.depths, strict=True)):
            if index and (params := _for_tpu(self)):
                x = packed_patches.merged(x, params[f"merge_norm_{index}"], params[f"merge_{index}"]["kernel"])
            elif index:
                x = LayerNorm(dtype, name=f"merge_norm_{index}")(space_to_depth(x, 2))
                x = Dense(width, use_bias=False, dtype=dtype, name=f"merge_{index}")(x)
            x = SwinStage(depth, arch.heads, arch.window, dtype, self.remat, arch.exact_gelu, name=f"stage_{index}")(x)
        x = LayerNorm(jnp.float32, name="output_norm")(x)
        if arch.linear_path:
            x = Dense(arch.channels, kernel_init=nn.initializers.zeros, name="output")(x)
        return x


class SwinSynthesis(nn.Module):
    """[B, h, w, C] to [B, 16h, 16w, 3]. Beside a linear path, it corrects that path's picture, `guide`."""

    arch: SicArchitecture
    dtype: Any = jnp.float32
    remat: bool = False

    @nn.compact
    def __call__(self, latents: jax.Array, guide: jax.Array | None = None) -> jax.Array:
        arch, dtype = self.arch, self.dtype
        x = latents.astype(dtype)
        if guide is not None:
            x = Dense(arch.widths[-1], dtype=dtype, name="input")(x)
        next_widths = (*arch.widths[-2::-1], arch.output_width)
        for index, (depth, next_width) in enumerate(zip(arch.depths[::-1], next_widths, strict=True)):
            if guide is not None and index == len(arch.depths) - 1:
                # Looking across token borders lets the last stage see the linear path's block edges.
                x += Conv(x.shape[-1], 3, 1, "edge", name="guide")(space_to_depth(guide.astype(dtype), arch.patch))
            x = SwinStage(depth, arch.heads, arch.window, dtype, self.remat, arch.exact_gelu, name=f"stage_{index}")(x)
            if next_width and (params := _for_tpu(self)):
                masks, kernel = (
                    packed_patches.phases(x.shape[-1], arch.channel_major),
                    params[f"split_{index}"]["kernel"],
                )
                x = packed_patches.normalised(x, params[f"split_norm_{index}"], masks)
                if guide is None and index == len(arch.depths) - 1:
                    # The widest map of all is then never made.
                    x = convolve(x, packed_patches.folded_kernel(kernel, params["output"]["kernel"], masks))
                    out = depth_to_space(x, 2) + params["output"]["bias"]
                    return depth_to_space(out, arch.patch // 2).astype(jnp.float32)
                x = packed_patches.split(x, kernel, masks)
            elif next_width:
                if arch.channel_major:  # PyTorch's pixel shuffle orders a block by channel, row and column.
                    x = x.reshape(*x.shape[:3], -1, 4).swapaxes(3, 4).reshape(x.shape)
                x = LayerNorm(dtype, name=f"split_norm_{index}")(depth_to_space(x, 2))
                x = Dense(next_width, use_bias=False, dtype=dtype, name=f"split_{index}")(x)
        factor = arch.patch // 2 if arch.output_width else arch.patch
        padding, variance = ("constant", 0.01) if guide is None else ("edge", 0.0)
        out = Conv(3 * factor**2, 3, 1, padding, variance, name="output")(x)
        return depth_to_space(out, factor).astype(jnp.float32)


def _for_tpu(module: nn.Module) -> Params | None:
    """A module's parameters, if a TPU is to run several of its layers as one."""
    return dict(module.variables["params"]) if target() == "tpu" and not module.is_initializing() else None


def head_start(params: Params, arch: SicArchitecture) -> Params:
    """Adjusts new transforms that have no linear path, in place, so that colours pass through from the start."""
    g_a, g_s = params["g_a"], params["g_s"]
    # Without a bias, the LayerNorm after the embedding would erase a patch's brightness.
    embedding = g_a["embedding"]
    embedding["bias"] += 0.5 * jnp.cos(jnp.arange(arch.widths[0])) - 0.5 * embedding["kernel"].sum(axis=0)
    g_a["output_norm"]["scale"] *= 3  # Rounding would drown smaller latents.
    for index in range(len(arch.widths)):
        for block in (*g_a[f"stage_{index}"].values(), *g_s[f"stage_{index}"].values()):
            block["attention"]["projection"]["kernel"] *= 0.1
            block["contract"]["kernel"] *= 0.1
    for index in range(len(arch.widths) - 1):
        # The next pixel shuffle then starts near a plain enlargement, not as a checkerboard.
        kernel = g_s[f"split_{index}"]["kernel"]
        quarter = kernel[:, : kernel.shape[1] // 4]
        if not kernel.shape[1] % 4:
            shared = quarter.repeat(4, axis=1) if arch.channel_major else jnp.tile(quarter, 4)
            g_s[f"split_{index}"]["kernel"] = shared + 0.2 * kernel
    g_s["output"]["bias"] += 0.5  # The loss clamps pictures, so black would have no gradient.
    return params
