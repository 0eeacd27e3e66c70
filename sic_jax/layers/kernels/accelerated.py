"""Convolutions of [B, H, W, C] for GPUs and TPUs, which have fast strided and transposed ones of their own."""

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.kernels.targets import multiplies_in_bfloat16, target
from sic_jax.layers.resampling import pad

_AXES = ("NHWC", "HWIO", "NHWC")
# Patches take as many times a map's memory as the kernel has taps, so they are for the maps of training's latents.
_LARGEST_PATCHED_AREA = 64 * 64


def convolve(x: jax.Array, kernel: jax.Array, stride: int, padding: str) -> jax.Array:
    size = len(kernel)
    return convolve_unpadded(pad(x, [((size - 1) // 2, size // 2)] * 2, padding), kernel, stride)


def convolve_unpadded(x: jax.Array, kernel: jax.Array, stride: int = 1) -> jax.Array:
    kernel = kernel.astype(x.dtype)
    if _needs_patches(x):
        return _by_patches(x, kernel, stride, flipped=False)
    return jax.lax.conv_general_dilated(x, kernel, (stride, stride), "VALID", dimension_numbers=_AXES)


def convolve_transposed(x: jax.Array, kernel: jax.Array, padding: str) -> jax.Array:
    x, kernel, after = pad(x, [(1, 1)] * 2, padding), kernel.astype(x.dtype), len(kernel) - 4
    if _needs_patches(x):
        spread = jax.lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0), (0, after, 1), (0, after, 1), (0, 0, 0)])
        return _by_patches(spread, kernel, 1, flipped=True)
    return jax.lax.conv_general_dilated(x, kernel[::-1, ::-1], (1, 1), [(0, after)] * 2, (2, 2), None, _AXES)


def _needs_patches(x: jax.Array) -> bool:
    """The TPU's compiler takes minutes over each wide convolution in full precision, and seconds over a product."""
    return target() == "tpu" and not multiplies_in_bfloat16() and x.shape[1] * x.shape[2] <= _LARGEST_PATCHED_AREA


def _by_patches(x: jax.Array, kernel: jax.Array, stride: int, flipped: bool) -> jax.Array:
    """An unpadded convolution as one matrix product."""
    height, width = (side - len(kernel) + 1 for side in x.shape[1:3])
    places = list(np.ndindex(kernel.shape[:2]))[:: -1 if flipped else 1]
    taps = [
        jax.lax.slice(x, (0, i, j, 0), (len(x), i + height, j + width, x.shape[3]), (1, stride, stride, 1))
        for i, j in places
    ]
    patches = jnp.concatenate(taps, axis=-1)
    return (patches.reshape(-1, patches.shape[-1]) @ kernel.reshape(-1, kernel.shape[-1])).reshape(
        *taps[0].shape[:3], -1
    )
