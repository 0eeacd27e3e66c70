"""The tensors of layers whose activations are bytes, which run several times as fast as those of `fixed_point`.

A layer's output is (x · weight + bias) / 2^shift, rounded half to even and limited to 0 to 255.
"""

import numpy as np

from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.errors import SicError

LARGEST = 255
LARGEST_SHIFT = 16
# Without VNNI, x86 adds pairs of products in 16 bits, which saturate unless 2 × 255 × this fits.
_LARGEST_WEIGHT = 64
# Sums pass through float32 on their way to be rounded.
_EXACT = 1 << 24


def quantise(name: str, kernel: np.ndarray, bias: np.ndarray) -> dict[str, np.ndarray]:
    """For a float kernel [..., O] and bias [N, O], in units of a byte's steps. Each output gets its own shift."""
    columns = np.abs(kernel).astype(np.float64).reshape(-1, kernel.shape[-1])
    # Half of the exact range leaves room for the weights' rounding.
    sums = 2 * (LARGEST * columns.sum(0) + np.abs(bias).max(0)) / _EXACT
    shift = np.floor(-np.log2(np.maximum(np.maximum(columns.max(0) / _LARGEST_WEIGHT, sums), 2.0**-LARGEST_SHIFT)))
    if shift.min() < 0:
        raise SicError(f"the weights of {name} are too large for exact decoding; did training diverge?")
    return {
        f"{name}/weight": np.rint(kernel * 2**shift).astype(np.int16),
        f"{name}/bias": np.rint(bias * 2**shift).astype(np.int64),
        f"{name}/shift": shift.astype(np.int8),
    }


def check(tensors: Tensors, name: str) -> None:
    """Refuses a layer whose result could differ between machines."""
    weight, bias, shift = (tensors[f"{name}/{part}"].astype(np.float64) for part in ("weight", "bias", "shift"))
    columns = np.abs(weight).reshape(-1, weight.shape[-1])
    exact = columns.max() <= _LARGEST_WEIGHT and (LARGEST * columns.sum(0) + np.abs(bias)).max() < _EXACT
    if not exact or shift.min() < 0 or shift.max() > LARGEST_SHIFT:
        raise SicError(f"the model's layer {name} is outside the range of exact arithmetic")
