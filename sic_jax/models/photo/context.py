"""The two networks that read what a file has said so far: one chooses what to ask next, and one predicts the decisions.

Both read x [B, h + 2, w + 2, 14 + C], which has a border: each block's place, from `bands.places`, half its grain, and
the `sizes` of its coefficients. Each is written once for two kinds of arithmetic: floats for training, and the bytes of
docs/reference/format.md for coding.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact import byte_layers
from sic_jax.layers.activations import clip, rectify
from sic_jax.layers.batching import plus_rows
from sic_jax.layers.convolution import convolve_bytes, convolve_unpadded, times
from sic_jax.layers.kernels.targets import in_float32
from sic_jax.layers.resampling import join
from sic_jax.models.photo import bands, decisions
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import CHANNELS, GIVEN, OCTAVE
from sic_jax.models.photo.operators import first_channels, row_of

# The policy reads only the channels that are usually largest.
POLICY_CHANNELS = 64
# Added to a shift before its floor is taken. A usual shift that is whole is then clear of the boundary.
ROUND_UP = 1 - 0.5 / OCTAVE


class Floats(NamedTuple):
    params: Mapping[str, Mapping[str, jax.Array]]

    @in_float32
    def layer(self, name: str, number: jax.Array, x: jax.Array, outputs: int | None = None) -> jax.Array:
        """Unpadded. A last layer gives its first `outputs`, and a hidden one is limited as its bytes will be."""
        if (kernel := self.params[name]["kernel"]).ndim == 4:
            return self._finish(name, number, convolve_unpadded(x, kernel), outputs)
        return self._finish(name, number, times(x, kernel[: x.shape[-1], :outputs]), outputs)

    @in_float32
    def on_half(self, name: str, number: jax.Array, x: jax.Array, half: int) -> list[jax.Array]:
        """The inside of x and a 3×3 layer of it, each [B, h, w / 2, C], where row + column + `half` is even."""
        # The gradient of a strided convolution would multiply by inserted zeros.
        (batch, height, width, channels), centres, around = x.shape, [], []
        cells = x.reshape(batch, height // 2, 2, width // 2, 2, channels)
        for row, column in enumerate((half, 1 - half)):
            places = [divmod(row + i, 2) + divmod(column + j, 2) for i, j in np.ndindex(3, 3)]
            taps = [cells[:, a : a + height // 2 - 1, i, b : b + width // 2 - 1, j] for a, i, b, j in places]
            centres.append(taps[4])
            around.append(times(join(*taps), self.params[name]["kernel"].reshape(9 * channels, -1)))
        return [_interleaved(centres), self._finish(name, number, _interleaved(around), None)]

    def _finish(self, name: str, number: jax.Array, sums: jax.Array, outputs: int | None) -> jax.Array:
        sums = plus_rows(sums, (self.params[name]["bias"] + self.params[name]["pass_bias"][number])[:outputs])
        return sums if outputs else clip(sums, 0, byte_layers.LARGEST / OCTAVE)


class Bytes(NamedTuple):
    """The same for uint8. An input or a hidden value is in sixteenths, and `to_bytes` says what the outputs are."""

    tensors: Mapping[str, jax.Array]

    def layer(
        self, name: str, number: jax.Array, x: jax.Array, outputs: int | None = None, stride: int = 1
    ) -> jax.Array:
        weight, bias, shift = (self.tensors[f"{name}/{part}"] for part in ("weight", "bias", "shift"))
        if outputs:
            weight, bias, shift = (first_channels(each, outputs) for each in (weight, bias, shift))
        if weight.ndim == 2:
            weight = jax.lax.slice_in_dim(weight, 0, x.shape[-1]).reshape(1, 1, x.shape[-1], -1)
        powers = jnp.asarray(np.ldexp(np.float32(1), -np.arange(byte_layers.LARGEST_SHIFT + 1)))
        scales = row_of(powers, shift.astype(jnp.int32))
        return convolve_bytes(x, weight, row_of(bias.astype(jnp.int32), number), scales, stride)

    def on_half(self, name: str, number: jax.Array, x: jax.Array, half: int) -> list[jax.Array]:
        # Moved so, the half's blocks of the even rows, and then those of the odd rows, are at odd rows and columns.
        moved = [jax.lax.slice(x, (0, row, column, 0), x.shape) for row, column in enumerate((half, 1 - half))]
        return [_centres(x, half), _interleaved([self.layer(name, number, part, stride=2) for part in moved])]


def to_bytes(arch: AdaptiveArchitecture, params: Mapping[str, Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The tensors of `Bytes`. Its outputs count from the pass's usual shift, rounded up.

    The policy gives a whole number of octaves, plus `bands.FINER`. A scale is in eighths, plus `decisions.ZERO`.
    """
    tensors: dict[str, np.ndarray] = {}
    rest = arch.usual_shifts - np.ceil(arch.usual_shifts)
    # Less a half, rounding takes the floor.
    policy = 1, rest + ROUND_UP - 0.5 + bands.FINER
    scales = decisions.ONE, decisions.ONE * decisions.SLOPE * rest + decisions.ZERO
    for name, layer in params.items():
        one, offset = {"policy_zero": policy, "policy_known": policy, "flags_output": scales}.get(name, (OCTAVE, 0))
        bias = one * np.asarray(layer["bias"] + layer["pass_bias"]) + offset
        tensors |= byte_layers.quantise(name, np.asarray(layer["kernel"]) * (one / OCTAVE), bias)
    return tensors


def kernel_shapes(arch: AdaptiveArchitecture) -> dict[str, tuple[int, ...]]:
    """A layer that reads coefficients or hidden values together with places and grain has their rows first."""
    narrow, wide = arch.policy_width, arch.context_width
    return {
        "policy_input": (GIVEN + POLICY_CHANNELS, narrow),
        "policy_around": (3, 3, narrow, narrow),
        "policy_mix": (2 * narrow, narrow),
        "policy_zero": (GIVEN + narrow, CHANNELS),
        "policy_known": (GIVEN + narrow, CHANNELS),
        "flags_input": (GIVEN + CHANNELS, wide),
        "flags_around": (3, 3, wide, wide),
        **{f"flags_mix_{index}": (wide if index else 2 * wide, wide) for index in range(arch.context_depth)},
        "flags_output": (GIVEN + wide, CHANNELS),
    }


class Context(NamedTuple):
    """Both networks in one pass, which may be a traced value."""

    arch: AdaptiveArchitecture
    arithmetic: Floats | Bytes
    number: jax.Array

    def policy(self, x: jax.Array) -> list[jax.Array]:
        """By how many octaves each step [B, h, w, C] should exceed the pass's own: if it may be zero, and if not."""
        here = self._layer("policy_input", first_channels(x, GIVEN + POLICY_CHANNELS))
        mixed = self._layer("policy_mix", join(_inside(here, here.shape[-1]), self._layer("policy_around", here)))
        mixed = join(_inside(x, GIVEN), mixed)
        return [self._layer(name, mixed, x.shape[-1] - GIVEN) for name in ("policy_zero", "policy_known")]

    def scales(self, x: jax.Array, half: int) -> jax.Array:
        """[B, h, w / 2, C]: how large each coefficient is likely to be, on one colour of a checkerboard."""
        mixed = join(*self.arithmetic.on_half("flags_around", self.number, self._layer("flags_input", x), half))
        for index in range(self.arch.context_depth):
            mixed = self._layer(f"flags_mix_{index}", mixed)
        return self._layer("flags_output", join(_centres(x, half, GIVEN), mixed), x.shape[-1] - GIVEN)

    def _layer(self, name: str, x: jax.Array, outputs: int | None = None) -> jax.Array:
        return self.arithmetic.layer(name, self.number, x, outputs)


def sizes(lengths: jax.Array, step: jax.Array) -> jax.Array:
    """From the number of bits in each coefficient, or 0 if it may be zero: octaves above a small part of the step."""
    floor = (step - bands.HEADROOM.astype(np.float32)) * (1 / OCTAVE)
    return rectify(clip(lengths, 0, bands.LONGEST_READ) - floor, 0)


def _inside(x: jax.Array, channels: int) -> jax.Array:
    """The first channels, without the border."""
    return jax.lax.slice(x, (0, 1, 1, 0), (len(x), x.shape[1] - 1, x.shape[2] - 1, channels))


def _centres(x: jax.Array, half: int, channels: int | None = None) -> jax.Array:
    """[B, h, w / 2, C]: the half's blocks, and their first channels."""
    end = len(x), x.shape[1] - 1, x.shape[2] - 1, channels or x.shape[3]
    starts = (0, 1, 1 + half, 0), (0, 2, 2 - half, 0)
    return _interleaved([jax.lax.slice(x, start, end, (1, 2, 2, 1)) for start in starts])


def _interleaved(rows: list[jax.Array]) -> jax.Array:
    batch, height, width, channels = rows[0].shape
    return jnp.concatenate(rows, axis=2).reshape(batch, 2 * height, width, channels)
