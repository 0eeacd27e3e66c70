"""The two networks that read what a file has said so far: one chooses what to ask next, and one predicts the answers.

Both read `lengths` [B, h + 2, w + 2, C], the number of bits in each coefficient that is known not to be zero, and
`places`, from `bands.places`. Both have a border of zeros. Each is written once for two kinds of arithmetic: floats
for training, and the integers of docs/format.md for coding.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.exact.fixed_point import COARSE
from sic_jax.families.bitplane.adaptive.architecture import AdaptiveArchitecture
from sic_jax.families.bitplane.adaptive.bands import BANDS, CHANNELS, FINEST, OCTAVE
from sic_jax.layers.activations import clip, rectify
from sic_jax.layers.batching import plus_rows
from sic_jax.layers.convolution import times
from sic_jax.layers.resampling import join
from sic_jax.layers.targets import GRAPH, target

# The policy reads only the channels that are usually largest.
POLICY_CHANNELS = 64
# How far the policy may move a coefficient's step from the pass's own, in octaves.
FINER, COARSER = 5, 2
# A length counts from this far below the pass's step, in sixteenths of an octave. Low frequencies get finer steps.
HEADROOM = np.repeat([40, 32, 24], [3, 17, CHANNELS - 20])


class Layer(NamedTuple):
    kernel: jax.Array
    bias: jax.Array  # A row for each pass.


class Floats(NamedTuple):
    params: Mapping[str, Mapping[str, jax.Array]]
    one: int = 1
    unrounded: float = 0.5  # In sixteenths. The integer layers have it in their biases.

    def layer(self, name: str) -> Layer:
        return Layer(self.params[name]["kernel"], self.params[name]["bias"] + self.params[name]["pass_bias"])

    def settle(self, sums: jax.Array, low: float) -> jax.Array:
        """Activations from sums. `low` is 0 for a hidden layer."""
        return sums if low else rectify(sums, 0)


class Integers(NamedTuple):
    """Held in float32, where every sum is exact."""

    tensors: Mapping[str, jax.Array]
    one: int = COARSE.one
    unrounded: float = 0.0

    def layer(self, name: str) -> Layer:
        weight, bias, shift = (self.tensors[f"{name}/{part}"] for part in ("weight", "bias", "shift"))
        scale = jnp.asarray(np.ldexp(np.float32(1), -np.arange(COARSE.largest_shift + 1)))[shift.astype(jnp.int32)]
        return Layer(weight * scale, bias * scale)

    def settle(self, sums: jax.Array, low: float) -> jax.Array:
        return jnp.floor(clip(sums, low, COARSE.limit))


def kernel_shapes(arch: AdaptiveArchitecture) -> dict[str, tuple[int, ...]]:
    """A layer that reads coefficients or hidden values together with places has the places' rows first."""
    narrow, wide = arch.policy_width, arch.context_width
    return {
        "policy_input": (BANDS + POLICY_CHANNELS, narrow),
        "policy_around": (3, 3, narrow, narrow),
        "policy_mix": (2 * narrow, narrow),
        "policy_zero": (BANDS + narrow, CHANNELS),
        "policy_known": (BANDS + narrow, CHANNELS),
        "flags_input": (BANDS + CHANNELS, wide),
        "flags_around": (3, 3, wide, wide),
        **{f"flags_mix_{index}": (wide if index else 2 * wide, wide) for index in range(arch.context_depth)},
        "flags_output": (BANDS + wide, CHANNELS),
    }


class Context(NamedTuple):
    """Both networks in one pass, which may be a traced value."""

    arch: AdaptiveArchitecture
    arithmetic: Floats | Integers
    number: jax.Array

    def offsets(self, lengths: jax.Array, places: jax.Array) -> jax.Array:
        """[B, h, w, C]: by how many octaves each coefficient's step should exceed the pass's own."""
        one, channels = self.arithmetic.one, lengths.shape[-1]
        here = self._input("policy_input", lengths[..., :POLICY_CHANNELS], places)
        around = self._apply("policy_around", _convolve, here)
        x = join(one * _inside(places), self._apply("policy_mix", times, join(_inside(here), around)))
        zero, known = (self._output(name, x, channels) for name in ("policy_zero", "policy_known"))
        return clip(zero + clip(_inside(lengths), 0, 1) * (known - zero), -FINER * one, COARSER * one)

    def targets(self, offsets: jax.Array) -> jax.Array:
        """How many of each coefficient's last bits may stay unknown after the pass. It may be negative."""
        above = self._step() + (OCTAVE - 1 + self.arithmetic.unrounded) - FINEST[: offsets.shape[-1]].astype(np.float32)
        return jnp.floor(offsets * (1 / self.arithmetic.one) + above * (1 / OCTAVE))

    def scales(self, lengths: jax.Array, places: jax.Array, half: jax.Array | int) -> jax.Array:
        """[B, h, w / 2, C]: how large each coefficient is likely to be, on one colour of a chessboard."""
        here = self._input("flags_input", lengths, places)
        around = self._apply("flags_around", lambda x, kernel: _on_half(half, x, kernel), here)
        x = self._apply("flags_mix_0", times, join(_on_half(half, here), around))
        for index in range(1, self.arch.context_depth):
            x = self._apply(f"flags_mix_{index}", times, x)
        x = join(self.arithmetic.one * _on_half(half, places), x)
        return self._output("flags_output", x, lengths.shape[-1])

    def _step(self) -> jax.Array:
        return jnp.asarray(self.arch.steps, jnp.float32)[self.number]

    def _input(self, name: str, lengths: jax.Array, places: jax.Array) -> jax.Array:
        x = join(places, sizes(lengths, self._step()))
        return self._apply(name, lambda x, kernel: times(x, self.arithmetic.one * kernel[: x.shape[-1]]), x)

    def _apply(self, name: str, product: Callable[[jax.Array, jax.Array], jax.Array], x: jax.Array) -> jax.Array:
        kernel, bias = self.arithmetic.layer(name)
        return self.arithmetic.settle(plus_rows(product(x, kernel), bias[self.number]), 0)

    def _output(self, name: str, x: jax.Array, channels: int) -> jax.Array:
        kernel, bias = self.arithmetic.layer(name)
        sums = plus_rows(times(x, kernel[:, :channels]), bias[:, :channels][self.number])
        return self.arithmetic.settle(sums, -COARSE.limit)


def sizes(lengths: jax.Array, step: jax.Array) -> jax.Array:
    """In octaves above a small part of the pass's step, or 0."""
    below = (HEADROOM + FINEST)[: lengths.shape[-1]].astype(np.float32)
    return rectify(lengths - (step - below) * (1 / OCTAVE), 0)


def _inside(x: jax.Array) -> jax.Array:
    return x[:, 1:-1, 1:-1]


def _convolve(x: jax.Array, kernel: jax.Array, stride: int = 1) -> jax.Array:
    return jax.lax.conv_general_dilated(x, kernel, (stride,) * 2, "VALID", dimension_numbers=("NHWC", "HWIO", "NHWC"))


def _on_half(half: jax.Array | int, x: jax.Array, kernel: jax.Array | None = None) -> jax.Array:
    """The inside of x, or its convolution, where row + column + `half` is even: [B, h, w / 2, C]."""
    (batch, height, width, channels), rows = x.shape, []
    for row, column in enumerate((half, 1 - half)):
        if target() == GRAPH:
            part = jax.lax.dynamic_slice(x, (0, row, column, 0), (batch, height - 1, width - 1, channels))
            centres = jax.lax.slice(part, (0, 1, 1, 0), part.shape, (1, 2, 2, 1))
            rows.append(centres if kernel is None else _convolve(part, kernel, 2))
        else:  # The gradient of a strided convolution multiplies by inserted zeros.
            cells = x.reshape(batch, height // 2, 2, width // 2, 2, channels)
            around = [divmod(row + i, 2) + divmod(column + j, 2) for i, j in np.ndindex(3, 3)]
            taps = [cells[:, a : a + height // 2 - 1, i, b : b + width // 2 - 1, j] for a, i, b, j in around]
            rows.append(taps[4] if kernel is None else times(join(*taps), kernel.reshape(9 * channels, -1)))
    return jnp.stack(rows, axis=2).reshape(batch, height - 2, width // 2 - 1, -1)
