"""Layers in integer arithmetic, which give the same result on every machine.

The integers are held in floats, so that fast matrix products do the work. Every sum stays below 2⁵³ in float64, or 2²⁴
in float32, where they are added and multiplied exactly and in any order.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sic_jax.coding.runtime.products import Matrix
from sic_jax.errors import SicError
from sic_jax.grids import spans

FRACTION_BITS = 12
ONE = 1 << FRACTION_BITS
# The largest activation, which stands for 32,768.
LIMIT = 1 << 27
_LEAKY_SLOPE = 655 / 2**16
# A convolution copies about this many values of its windows at once.
_BLOCK_VALUES = 1 << 20

Tensors = Mapping[str, np.ndarray]


class Precision(NamedTuple):
    """A kind of activation, and the floats that hold its sums."""

    one: int
    limit: int
    largest_shift: int
    dtype: type[np.floating]

    @property
    def exact(self) -> int:
        return 2 << np.finfo(self.dtype).nmant


FINE = Precision(ONE, LIMIT, 24, np.float64)
# Twice as fast, and enough for the logits of flags.
COARSE = Precision(16, 1 << 10, 12, np.float32)


def quantise(name: str, kernel: np.ndarray, bias: np.ndarray, precision: Precision = FINE) -> dict[str, np.ndarray]:
    """The tensors of a `Layer` for a float kernel [..., O] and bias [O]. Each output gets its own scale."""
    one, limit, largest_shift, _ = precision
    kernel, bias = kernel.astype(np.float64), np.clip(bias.astype(np.float64) * one, -limit, limit)
    columns = np.abs(kernel).reshape(-1, kernel.shape[-1])
    # Weights fit int16, and take at most half of the exact range. The bias and rounding fit in the rest.
    load = np.maximum(columns.max(0) / (2**15 - 1), columns.sum(0) * (2 * limit / precision.exact))
    shift = np.floor(-np.log2(np.maximum(load, 2.0**-largest_shift)))
    if shift.min() < 0:
        raise SicError(f"the weights of {name} are too large for exact decoding; did training diverge?")
    return {
        f"{name}/weight": np.rint(kernel * 2**shift).astype(np.int16),
        # With half a unit added, the layer's floor rounds to nearest.
        f"{name}/bias": np.floor((bias + 0.5) * 2**shift).astype(np.int64),
        f"{name}/shift": shift.astype(np.int8),
    }


def layer_shapes(name: str, kernel: tuple[int, ...]) -> dict[str, tuple[int, ...]]:
    """The shapes of the tensors that `quantise` gives for a kernel of that shape."""
    return {f"{name}/weight": kernel, f"{name}/bias": kernel[-1:], f"{name}/shift": kernel[-1:]}


def check_layer(tensors: Tensors, name: str, precision: Precision) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A layer's weight, bias and shift in float64, if no input can take a sum out of the exact range."""
    weight, bias, shift = (tensors[f"{name}/{part}"].astype(np.float64) for part in ("weight", "bias", "shift"))
    largest = np.abs(weight).reshape(-1, weight.shape[-1]).sum(0) * precision.limit + np.abs(bias)
    if largest.max() >= precision.exact or shift.min() < 0 or shift.max() > precision.largest_shift:
        raise SicError(f"the model's layer {name} is outside the range of exact arithmetic")
    return weight, bias, shift


class Layer:
    """out = clip(⌊(x · weight + bias) / 2^shift⌋, ±limit), for integers |x| ≤ limit.

    `weight` and `bias` are already divided by 2^shift, which changes no digit of any sum.
    """

    def __init__(self, tensors: Tensors, name: str, precision: Precision = FINE) -> None:
        weight, bias, shift = check_layer(tensors, name, precision)
        scale, self._limit = np.ldexp(1.0, -shift.astype(np.int32)), precision.limit
        self.weight, self.bias = (weight * scale).astype(precision.dtype), (bias * scale).astype(precision.dtype)
        self._times = Matrix(self.weight.reshape(-1, weight.shape[-1]))

    def dense(self, x: np.ndarray) -> np.ndarray:
        """[N, I] to [N, O]."""
        sums = self._times(x)
        sums += self.bias
        return settle(sums, self._limit)

    def convolve(self, x: np.ndarray, padding: str) -> np.ndarray:
        """A centred convolution, [H, W, I] to [H, W, O]. `padding` is "constant" or "edge"."""
        sums = correlate(x, self.weight, padding)
        sums += self.bias
        return settle(sums, self._limit)


def correlate(x: np.ndarray, kernel: np.ndarray, padding: Any = "constant") -> np.ndarray:
    """The raw sums of a centred kernel [K, K, I, O] over [H, W, I], as [H, W, O]."""
    return correlate_unpadded(np.pad(x, [(len(kernel) // 2,) * 2] * 2 + [(0, 0)], padding), kernel)


def correlate_unpadded(x: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Like `correlate`, for an x that has its border already."""
    size, _, inputs, outputs = kernel.shape
    height, width = x.shape[0] - size + 1, x.shape[1] - size + 1
    if not kernel.size:
        return np.broadcast_to(0.0, (height, width, outputs))
    sums = np.zeros((height, width, outputs))
    # With few outputs, the taps along a row are multiplied first and shifted afterwards, which moves less.
    across = 1 if outputs < inputs else size
    taps = np.moveaxis(kernel.reshape(size, -1, across, inputs, outputs), 1, 3)
    times = Matrix(taps.reshape(size * across * inputs, -1))
    windows = np.lib.stride_tricks.sliding_window_view(x, (size, across), (0, 1)).transpose(0, 1, 3, 4, 2)
    for rows in spans(height, _BLOCK_VALUES // (x.shape[1] * size * across * inputs)):
        part = windows[rows]
        products = times(part.reshape(-1, size * across * inputs)).reshape(*part.shape[:2], -1, outputs)
        for shift in range(size // across):
            sums[rows] += products[:, shift : shift + width, shift]
    return sums


def settle(sums: np.ndarray, limit: int = LIMIT) -> np.ndarray:
    """Turns a layer's sums into activations, in place."""
    return np.floor(sums, out=sums).clip(-float(limit), float(limit), out=sums)


def leaky_relu(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, np.floor(x * _LEAKY_SLOPE))


def from_integers(values: np.ndarray, offsets: np.ndarray | int = 0) -> np.ndarray:
    """Latents as activations. `offsets` are activations already."""
    return settle(values * float(ONE) + offsets)


def bit_lengths(integers: np.ndarray) -> np.ndarray:
    """int8, for integers below 2²⁴. From the exponent of a float32: `np.frexp` is several times slower."""
    exponents = (integers.astype(np.float32).view(np.uint32) >> 23).astype(np.uint8)
    return (np.maximum(exponents, 126) - 126).view(np.int8)
