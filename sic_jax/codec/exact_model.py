"""The entropy model in fixed point: from ẑ and the latents so far to the coding of the next ones."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.codec import fixed_point
from sic_jax.codec.fixed_point import Layer, Tensors
from sic_jax.entropy.context import WINDOW
from sic_jax.errors import SicError
from sic_jax.layers.resampling import depth_to_space
from sic_jax.models.architecture import SicArchitecture

MARGIN = WINDOW // 2
CAUSAL_TAPS = WINDOW**2 // 2


class LevelModel(NamedTuple):
    channels: slice  # Of y.
    inputs: slice  # Of `ExactModel.context_inputs`.
    context: Layer
    layers: tuple[Layer, Layer, Layer]


class ExactModel:
    """Runs the tensors from `quantise_entropy_model`. Activations are integers in float64 arrays."""

    def __init__(self, arch: SicArchitecture, tensors: Tensors) -> None:
        self.arch = arch
        self.z_centres = tensors["z/centres"].astype(np.int64)
        self.z_frequencies = tensors["z/frequencies"]
        self._thresholds = tensors["scale_thresholds"].astype(np.float64)
        if self.z_frequencies.min() < 1 or (self.z_frequencies.sum(-1) != 1 << tables.PRECISION).any():
            raise SicError("the model's tables for z are not probability distributions")
        self._hyper = [Layer(tensors, f"hyper/{index}") for index in range(3)]
        per_channel = 1 + arch.magnitudes
        self.levels = [
            LevelModel(
                slice(start, end),
                slice(start * per_channel, end * per_channel),
                Layer(tensors, f"level/{level}/context"),
                (
                    Layer(tensors, f"level/{level}/0"),
                    Layer(tensors, f"level/{level}/1"),
                    Layer(tensors, f"level/{level}/2"),
                ),
            )
            for level, (start, end) in enumerate(itertools.pairwise(arch.bounds))
        ]

    def hyper(self, z: np.ndarray, height: int, width: int) -> np.ndarray:
        """h_s: integer z to scales and means, [height, width, 2, C]."""
        x, padding = fixed_point.from_integers(z), self.arch.hyper_padding
        for layer in self._hyper[:2]:
            x = np.maximum(depth_to_space(layer.convolve(x, padding), 2), 0)
        return self._hyper[2].convolve(x, padding)[:height, :width].reshape(height, width, 2, -1)

    def context_inputs(self, y: np.ndarray) -> np.ndarray:
        """What the context reads of integer latents [..., G]: each one, and its bit length if configured."""
        if self.arch.magnitudes:
            y = np.stack([y, np.frexp(y)[1]], axis=-1).reshape(*y.shape[:-1], -1)
        return fixed_point.from_integers(y)

    def predict(self, level: LevelModel, hyper: np.ndarray, context_sums: np.ndarray) -> tables.Coding:
        """The coding of N · G latents, from h_s's output [N, 2·G] and the context's raw sums [N, K]."""
        x = np.concatenate([hyper, fixed_point.settle(context_sums + level.context.bias)], axis=1)
        first, second, third = level.layers
        x = third.dense(fixed_point.leaky_relu(second.dense(fixed_point.leaky_relu(first.dense(x)))))
        group = x.shape[1] // 2
        return self.coding(x[:, :group].ravel(), x[:, group:].ravel())

    def coding(self, scale: np.ndarray, mean: np.ndarray) -> tables.Coding:
        """Chooses tables for activations that stand for scales and means."""
        drop = fixed_point.FRACTION_BITS - tables.MEAN_BITS
        rounded = (mean.astype(np.int64) + (1 << drop - 1)) >> drop
        return tables.gaussian_coding(rounded, self._thresholds.searchsorted(scale, "right"))


def tensor_shapes(arch: SicArchitecture) -> dict[str, tuple[int, ...]]:
    """The name and shape of every tensor that `ExactModel` needs."""
    shapes: dict[str, tuple[int, ...]] = {
        "z/centres": (arch.hyper_channels,),
        "z/frequencies": (arch.hyper_channels, tables.ALPHABET),
        "scale_thresholds": (tables.SCALES - 1,),
    }
    for name, shape in _weight_shapes(arch):
        shapes |= {f"{name}/weight": shape, f"{name}/bias": shape[-1:], f"{name}/shift": shape[-1:]}
    return shapes


def _weight_shapes(arch: SicArchitecture) -> Iterator[tuple[str, tuple[int, ...]]]:
    (first, second), hidden = arch.hyper_widths, arch.parameter_width
    yield "hyper/0", (3, 3, arch.hyper_channels, 4 * first)
    yield "hyper/1", (3, 3, first, 4 * second)
    yield "hyper/2", (3, 3, second, 2 * arch.channels)
    for level, (group, seen) in enumerate(zip(arch.groups, arch.bounds[1:], strict=True)):
        yield f"level/{level}/context", (WINDOW, WINDOW, seen * (1 + arch.magnitudes), arch.context_width)
        yield f"level/{level}/0", (2 * group + arch.context_width, hidden)
        yield f"level/{level}/1", (hidden, hidden)
        yield f"level/{level}/2", (hidden, 2 * group)
