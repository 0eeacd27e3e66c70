"""The exact model of bit-plane SIC's flags: `entropy.bitplanes.FlagModel` in fixed point (docs/format.md)."""

from typing import NamedTuple, Self

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.codec import parallel
from sic_jax.codec.fixed_point import COARSE, Layer, Tensors, layer_shapes, quantise, settle
from sic_jax.codec.host_convolution import Patches, window
from sic_jax.entropy import bitplanes
from sic_jax.entropy.bitplanes import Schedule
from sic_jax.errors import SicError
from sic_jax.layers.resampling import enlarge
from sic_jax.models.architecture import Params

# There is a table for each logit up to ±12. The one in the middle is an even chance.
EVEN = 12 * COARSE.one
_BLOCK = 3072


def export(schedule: Schedule, params: Params) -> dict[str, np.ndarray]:
    """The integer tensors for a `FlagModel`'s parameters. Each level gets its own biases and outputs."""
    total, chance = 1 << tables.PRECISION, 1 / (1 + np.exp(-np.arange(-EVEN, EVEN + 1) / COARSE.one))
    tensors = {"flag_frequencies": np.rint(total * chance).astype(np.int32)}
    for level in range(1, schedule.levels):
        coded = schedule.coded[level]
        for index in range(4):
            layer, bias = params[f"layer_{index}"], params[f"level_bias_{index}"][level]
            outputs = np.tile(coded, 2) if index == 3 else slice(None)
            kernel, bias = layer["kernel"][..., outputs], (bias + layer.get("bias", 0))[outputs]
            tensors |= quantise(f"level/{level}/{index}", kernel, bias, COARSE)
        weights = np.clip(np.rint(params["neighbours"][:, coded] * COARSE.one), -COARSE.limit, COARSE.limit)
        tensors[f"level/{level}/neighbours"] = weights.astype(np.int32)
    return tensors


def tensor_shapes(schedule: Schedule, width: int) -> dict[str, tuple[int, ...]]:
    """The name and shape of every tensor that `export` gives."""
    shapes: dict[str, tuple[int, ...]] = {"flag_frequencies": (2 * EVEN + 1,)}
    inputs = sum(schedule.groups) + bitplanes.EXTRA_INPUTS
    for level in range(1, schedule.levels):
        coded = int(schedule.coded[level].sum())
        shapes[f"level/{level}/neighbours"] = (2, coded)
        for index, shape in enumerate([(inputs, width), (3, 3, width, width), (2 * width, width), (width, 2 * coded)]):
            shapes |= layer_shapes(f"level/{level}/{index}", shape)
    return shapes


class Level(NamedTuple):
    """The channels that a level codes, and its layers."""

    channels: np.ndarray
    entering: np.ndarray  # For each of `channels`.
    shifts: np.ndarray  # Likewise.
    layers: list[Layer]
    around: Patches  # The second layer's sums.
    neighbours: np.ndarray

    @classmethod
    def read(cls, schedule: Schedule, tensors: Tensors, index: int) -> Self:
        coded, layers = schedule.coded[index], [Layer(tensors, f"level/{index}/{layer}", COARSE) for layer in range(4)]
        around, neighbours = Patches(layers[1].weight), tensors[f"level/{index}/neighbours"]
        if np.abs(neighbours := neighbours.astype(np.float32)).max() > COARSE.limit:
            raise SicError(f"the model's level/{index}/neighbours is outside the range of exact arithmetic")
        return cls(
            np.flatnonzero(coded),
            schedule.entering[index, coded],
            schedule.shifts[index, coded],
            layers,
            around,
            neighbours.astype(np.int16),
        )


def predict_tables(level: Level, earlier: np.ndarray, activity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two tables for each coded integer: that of its first flag, and that of the flags for its length."""
    height, width, _ = earlier.shape
    first, larger = np.empty((2, height, width, len(level.channels)), np.int16)
    extra = np.dstack([bitplanes.places(height, width), enlarge(bitplanes.centred(activity)[None], 2)[0]])
    extra = extra.astype(np.int8)

    def predict(rows: slice, columns: slice) -> None:
        reach = range(rows.start - 1, rows.stop + 1), range(columns.start - 1, columns.stop + 1)
        inputs = parallel.scratch("inputs", (*map(len, reach), len(level.layers[0].weight)), np.dtype(np.float32))
        lengths = _bit_lengths(window(earlier, *reach, "edge"))
        inputs[..., : earlier.shape[2]], inputs[..., earlier.shape[2] :] = lengths, window(extra, *reach, "edge")
        # The network repeats the picture's edges, and a channel's own neighbours are zero past them.
        own = lengths.take(level.channels, axis=-1)
        own[np.isin(reach[0], (-1, height))] = own[:, np.isin(reach[1], (-1, width))] = 0
        nonzero, larger[rows, columns] = _network(level, inputs, own)
        own = own[1:-1, 1:-1]
        first[rows, columns] = EVEN + (own == 0) * (nonzero - EVEN) + (own == 1) * (larger[rows, columns] - EVEN)

    parallel.over_blocks(predict, height, width, _BLOCK)
    return first, larger


def _bit_lengths(integers: np.ndarray) -> np.ndarray:
    """As uint8, from the exponent of a float32. `np.frexp` is several times slower."""
    bits = integers.astype(np.float32).view(np.uint32)
    bits >>= 23
    return bits.astype(np.uint8).clip(126, 255) - 126


def _network(level: Level, inputs: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tables that `FlagModel` predicts for a block, from its inputs and bit lengths with a margin of one."""
    first, second, third, last = level.layers
    inputs *= COARSE.one
    here = first.rectified(_times("here", inputs, first))
    x = parallel.scratch("inputs", (len(here) - 2, here.shape[1] - 2, len(third.weight)), here.dtype)
    np.concatenate([here[1:-1, 1:-1], second.rectified(level.around.sums(here))], axis=-1, out=x)
    logits = _times("inputs", third.rectified(_times("here", x, third)), last)
    logits += last.bias
    nonzero, larger = np.split(settle(logits, COARSE.limit).astype(np.int16), 2, axis=-1)
    for weights, neighbours in zip(level.neighbours, bitplanes.neighbour_sums(own[None]), strict=True):
        nonzero = nonzero + weights * neighbours[0]
    return nonzero.clip(-EVEN, EVEN) + EVEN, larger.clip(-EVEN, EVEN) + EVEN


def _times(name: str, x: np.ndarray, layer: Layer) -> np.ndarray:
    """As one product; NumPy would take one for each row."""
    return parallel.product(name, x.reshape(-1, x.shape[-1]), layer.weight).reshape(*x.shape[:-1], -1)
