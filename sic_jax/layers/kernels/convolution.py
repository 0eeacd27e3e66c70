"""Chooses the form of a convolution of [B, H, W, C] that is fastest where it will run.

On a CPU, those that change resolution are written as convolutions of stride 1. XLA's own strided and transposed ones,
or their gradients, multiply by inserted zeros there.
"""

import itertools

import jax
import jax.numpy as jnp

from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.kernels import accelerated, winograd
from sic_jax.layers.kernels.rows import times
from sic_jax.layers.kernels.targets import GRAPH, operator, target
from sic_jax.layers.resampling import block_kernel, pad, subpixel_kernel

_PHASES = tuple(itertools.product(range(2), repeat=2))
# With fewer channels, one convolution with some zero taps is faster than four exact ones.
_FEW_CHANNELS = 16
# On fewer positions, transforming the kernel costs what Winograd's method saves.
_WINOGRAD_AREA = 2048


def convolve(x: jax.Array, kernel: jax.Array, stride: int = 1, padding: str = "constant") -> jax.Array:
    """Gives ⌈H / stride⌉ rows, for a stride of 1 or 2. `padding` is "constant" (zeros) or "edge"."""
    size, before = len(kernel), (len(kernel) - 1) // 2
    if size == 1:
        return times(jax.lax.slice(x, (0,) * 4, x.shape, (1, stride, stride, 1)), kernel[0, 0])
    if size == 2 * stride + 1 and _suits_winograd(x, kernel, stride, padding):
        return winograd.convolve(space_to_depth(x, stride), block_kernel(kernel) if stride > 1 else kernel)
    if (size, stride) == (3, 1) and 9 * kernel.shape[-1] <= x.shape[-1] and _suits_shifted_products(x):
        return _shifted_products(x, kernel, padding)
    if target() not in ("cpu", GRAPH):
        return accelerated.convolve(x, kernel, stride, padding)
    if stride == 1 or target() == GRAPH:
        return _plain(x, kernel, [(before, size - 1 - before)] * 2, padding, stride)
    taps = -(-size // 2)
    margins = [(before, 2 * taps - 2 - before + side % 2) for side in x.shape[1:3]]
    x = pad(x, margins, padding)
    if size == 4:
        return _two_by_two(space_to_depth(x, 2), block_kernel(kernel).astype(x.dtype))
    if x.shape[-1] <= _FEW_CHANNELS:
        return _plain(space_to_depth(x, 2), block_kernel(kernel))
    rows, columns = x.shape[1] // 2, x.shape[2] // 2
    x = x.reshape(len(x), rows, 2, columns, 2, -1)
    first, *others = (_plain(x[:, : rows - i, i, : columns - j, j], kernel[i::2, j::2]) for i, j in _PHASES)
    return sum(others, first)


def convolve_transposed(x: jax.Array, kernel: jax.Array, padding: str = "constant") -> jax.Array:
    """Doubles the resolution with a kernel of 4 or 5 taps. Tap k carries input i to output 2i + k − (taps − 1) // 2."""
    if target() not in ("cpu", GRAPH):
        return accelerated.convolve_transposed(x, kernel, padding)
    if len(kernel) == 4:
        flipped = kernel.reshape(2, 2, 2, 2, *kernel.shape[2:])[::-1, :, ::-1].transpose(0, 2, 4, 1, 3, 5)
        phases = _two_by_two(_bordered(x, padding), flipped.reshape(2, 2, kernel.shape[2], -1).astype(x.dtype))
        return depth_to_space(phases, 2)[:, 1:-1, 1:-1]
    if kernel.shape[-1] <= _FEW_CHANNELS or _suits_winograd(x, kernel, 1, padding):
        return depth_to_space(convolve(x, subpixel_kernel(kernel), 1, padding), 2)
    parts = [_plain(x, kernel[i::2, j::2][::-1, ::-1], [(1 - i, 1), (1 - j, 1)], padding) for i, j in _PHASES]
    return depth_to_space(jnp.concatenate(parts, axis=-1), 2)


def convolve_few(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """A centred convolution of very few channels, with repeated edges.

    On a CPU a row of taps becomes channels, since the gradient for three channels takes as long as that for thirty.
    """
    size = len(kernel)
    if target() != "cpu":
        return convolve(x, kernel, 1, "edge")
    wide = pad(x, [(size // 2, size // 2)] * 2, "edge")
    rows = jnp.concatenate([wide[:, :, tap : tap + x.shape[2]] for tap in range(size)], axis=-1)
    return _plain(jax.lax.optimization_barrier(rows), kernel.reshape(size, 1, -1, kernel.shape[-1]))


def convolve_unpadded(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Gives H − taps + 1 rows."""
    return _plain(x, kernel) if target() in ("cpu", GRAPH) else accelerated.convolve_unpadded(x, kernel)


@operator
def convolve_bytes(x: jax.Array, kernel: jax.Array, bias: jax.Array, scales: jax.Array, stride: int) -> jax.Array:
    """uint8 to uint8, unpadded, as `exact.byte_layers` defines it. The other arrays are float32."""
    with jax.default_matmul_precision("highest"):
        sums = _plain(x.astype(jnp.float32), kernel, stride=stride) + bias
    return jnp.clip(jnp.round(sums * scales), 0, 255).astype(jnp.uint8)


def _shifted_products(x: jax.Array, kernel: jax.Array, padding: str) -> jax.Array:
    """A 3×3 convolution that multiplies first and shifts afterwards, which moves less when there are few outputs."""
    products, (_, height, width, _) = times(x, kernel.transpose(2, 0, 1, 3).reshape(x.shape[-1], -1)), x.shape
    taps = jnp.split(pad(products, [(1, 1)] * 2, padding), 9, axis=-1)
    places = itertools.product(range(3), repeat=2)
    first, *others = (tap[:, i : i + height, j : j + width] for tap, (i, j) in zip(taps, places, strict=True))
    return sum(others, first)


@jax.custom_vjp
def _two_by_two(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """An unpadded 2×2 convolution whose derivatives of every order are unpadded too.

    If a convolution's output is larger than its input, XLA finds the kernel's gradient in a loop 30 times slower.
    """
    return _plain(x, kernel)


def _two_by_two_backward(saved: tuple[jax.Array, jax.Array], slope: jax.Array) -> tuple[jax.Array, jax.Array]:
    x, kernel = saved
    (kernel_slope,) = jax.linear_transpose(lambda weights: _plain(x, weights), kernel)(slope)
    return _two_by_two(_bordered(slope, "constant"), kernel[::-1, ::-1].swapaxes(2, 3)), kernel_slope


_two_by_two.defvjp(lambda x, kernel: (_two_by_two(x, kernel), (x, kernel)), _two_by_two_backward)


def _bordered(x: jax.Array, padding: str) -> jax.Array:
    # The barrier keeps XLA from folding the padding back into the convolution.
    x = pad(x, [(1, 1)] * 2, padding)
    return x if target() == GRAPH else jax.lax.optimization_barrier(x)


def _suits_winograd(x: jax.Array, kernel: jax.Array, stride: int, padding: str) -> bool:
    """Its gather crosses the batch, so it is only for a CPU that holds the whole batch."""
    fits = all(side % (stride * winograd.TILE) == 0 for side in x.shape[1:3]) and padding == "constant"
    if not fits or min(kernel.shape[2:]) < winograd.FEWEST_CHANNELS:
        return False
    if target() == GRAPH:
        return True
    alone = target() == "cpu" and jax.device_count() == 1
    return alone and x.dtype == jnp.float32 and x.size // x.shape[-1] >= _WINOGRAD_AREA * stride**2


def _suits_shifted_products(x: jax.Array) -> bool:
    """Sums of partial results would lose digits in bfloat16, and a GPU's library chooses its own method."""
    return x.dtype == jnp.float32 and target() in ("cpu", "tpu")


def _plain(
    x: jax.Array,
    kernel: jax.Array,
    margins: list[tuple[int, int]] | None = None,
    padding: str = "constant",
    stride: int = 1,
) -> jax.Array:
    if margins and padding != "constant":
        x, margins = pad(x, margins, padding), None
    return jax.lax.conv_general_dilated(
        x, kernel.astype(x.dtype), (stride, stride), margins or "VALID", dimension_numbers=("NHWC", "HWIO", "NHWC")
    )
