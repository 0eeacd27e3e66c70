"""The levels of bit-plane SIC above the first: their exact model, and their coding as flags (docs/format.md)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.codec import parallel
from sic_jax.codec.fixed_point import COARSE, Layer, Tensors, layer_shapes, quantise, settle
from sic_jax.codec.host_convolution import Patches, window
from sic_jax.entropy import bitplanes
from sic_jax.entropy.bitplanes import LONGEST, Schedule
from sic_jax.errors import SicError
from sic_jax.layers.resampling import enlarge
from sic_jax.models.architecture import Params

# There is a table for each logit up to ±12. The one in the middle is an even chance.
_EVEN = 12 * COARSE.one
# The rows of blocks in a batch.
_STRIP = 32
_BLOCK = 3072

# Gives flags [N], from their tables and from a function that finds them in the true integers.
Exchange = Callable[[np.ndarray, Callable[[np.ndarray], np.ndarray]], np.ndarray]


def export(schedule: Schedule, params: Params) -> dict[str, np.ndarray]:
    """The integer tensors for a `FlagModel`'s parameters. Each level gets its own biases and outputs."""
    total, chance = 1 << tables.PRECISION, 1 / (1 + np.exp(-np.arange(-_EVEN, _EVEN + 1) / COARSE.one))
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
    shapes: dict[str, tuple[int, ...]] = {"flag_frequencies": (2 * _EVEN + 1,)}
    inputs = sum(schedule.groups) + bitplanes.EXTRA_INPUTS
    for level in range(1, schedule.levels):
        coded = int(schedule.coded[level].sum())
        shapes[f"level/{level}/neighbours"] = (2, coded)
        for index, shape in enumerate([(inputs, width), (3, 3, width, width), (2 * width, width), (width, 2 * coded)]):
            shapes |= layer_shapes(f"level/{level}/{index}", shape)
    return shapes


class _Level(NamedTuple):
    channels: np.ndarray
    entering: np.ndarray  # For each of `channels`.
    layers: list[Layer]
    around: Patches  # The second layer's sums.
    neighbours: np.ndarray

    @classmethod
    def read(cls, schedule: Schedule, tensors: Tensors, index: int) -> Self:
        coded, layers = schedule.coded[index], [Layer(tensors, f"level/{index}/{layer}", COARSE) for layer in range(4)]
        around, neighbours = Patches(layers[1].weight), tensors[f"level/{index}/neighbours"]
        if np.abs(neighbours := neighbours.astype(np.float32)).max() > COARSE.limit:
            raise SicError(f"the model's level/{index}/neighbours is outside the range of exact arithmetic")
        return cls(np.flatnonzero(coded), schedule.entering[index, coded], layers, around, neighbours.astype(np.int16))


class FlagCoder:
    """Integers are int32 [2h, 2w, C] and the activity is [h, w, 1]. A level is counted from 1."""

    def __init__(self, schedule: Schedule, tensors: Tensors) -> None:
        yes, total = tensors["flag_frequencies"].astype(np.int64), 1 << tables.PRECISION
        if yes.min() < 1 or yes.max() >= total:
            raise SicError("the model's tables for flags are not probability distributions")
        self._tables = Tables(np.stack([total - yes, yes], axis=1))
        self._levels = {index + 1: _Level.read(schedule, tensors, index) for index in range(1, schedule.levels)}

    def encode(self, level: int, earlier: np.ndarray, now: np.ndarray, activity: np.ndarray) -> bytes:
        """The chunk that takes the integers of the level before to this one's."""
        encoder, model = Encoder(self._tables), self._levels[level]
        for rows, old, first, larger in _strips(model, earlier, activity):
            new = now[rows].take(model.channels, axis=-1).ravel()

            def write(table: np.ndarray, find: Callable[[np.ndarray], np.ndarray], new: np.ndarray = new) -> np.ndarray:
                flags = find(new)
                encoder.write_flags(flags, table)
                return flags

            _exchange(write, old, model.entering, first, larger)
        return encoder.finish()

    def decode(self, level: int, integers: np.ndarray, chunk: bytes, activity: np.ndarray) -> None:
        """Takes the integers of the level before to this one's, in place."""
        decoder, model, width = Decoder(self._tables, chunk), self._levels[level], integers.shape[1]
        for rows, old, first, larger in _strips(model, integers, activity):
            new = _exchange(lambda table, _: decoder.read_flags(table), old, model.entering, first, larger)
            integers[rows, :, model.channels] = new.reshape(-1, width, len(model.channels))
        decoder.finish()


def _exchange(
    exchange: Exchange, old: np.ndarray, entering: np.ndarray, first: np.ndarray, larger: np.ndarray
) -> np.ndarray:
    """Walks through one batch's flags, which the encoder writes and the decoder reads. Returns the new integers."""
    grows = exchange(first, lambda new: abs(new) > 2 * abs(old))
    born = np.flatnonzero(grows & (old == 0))

    # From here on, `places` index `born`.
    def plain(places: np.ndarray, find: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return exchange(np.full(len(places), _EVEN), lambda new: find(new[born[places]]))

    def outgrow(places: np.ndarray, length: int) -> np.ndarray:
        return places[exchange(larger[born[places]], lambda new: abs(new[born[places]]) >= 1 << length)]

    def bit(places: np.ndarray, index: int) -> np.ndarray:
        return plain(places, lambda new: abs(new) // 2**index % 2 > 0)

    negative, magnitude = plain(np.arange(len(born)), lambda new: new < 0), np.ones(len(born), np.int32)
    # An entering coefficient may be of any size: first its length in bits, then those bits from the top.
    longer = [np.flatnonzero(entering[born % len(entering)])]
    while len(longer[-1]) and len(longer) < LONGEST:
        longer.append(outgrow(longer[-1], len(longer)))
    for index, places in reversed(list(enumerate(longer[1:]))):
        magnitude[places] = 2 * magnitude[places] + bit(places, index)
    new = 2 * old + grows * old.clip(-1, 1)
    new[born] = np.where(negative, -magnitude, magnitude)
    return new


def _strips(
    level: _Level, earlier: np.ndarray, activity: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Each batch's rows and, all flat, its earlier integers and the tables of its first flags and of its lengths.

    Everything is predicted before the first batch is given, so the caller may change `earlier`.
    """
    height, width, _ = earlier.shape
    old = np.empty((height, width, len(level.channels)), np.int32)
    first, larger = np.empty((2, *old.shape), np.int16)
    extra = np.dstack([bitplanes.places(height, width), enlarge(bitplanes.centred(activity)[None], 2)[0]])
    extra = extra.astype(np.int8)

    def predict(rows: slice, columns: slice) -> None:
        reach = range(rows.start - 1, rows.stop + 1), range(columns.start - 1, columns.stop + 1)
        inputs = parallel.scratch("inputs", (*map(len, reach), len(level.layers[0].weight)), np.dtype(np.float32))
        lengths = _bit_lengths(window(earlier, *reach, "edge"))
        inputs[..., : earlier.shape[2]], inputs[..., earlier.shape[2] :] = lengths, window(extra, *reach, "edge")
        # The network repeats the picture's edges, and a channel's own neighbours are zero past them.
        own = lengths.take(level.channels, axis=-1)
        own[: rows.start == 0] = own[:, : columns.start == 0] = 0
        own[len(own) - (rows.stop == height) :] = own[:, own.shape[1] - (columns.stop == width) :] = 0
        nonzero, larger[rows, columns] = _tables(level, inputs, own)
        old[rows, columns], own = earlier[rows, columns].take(level.channels, axis=-1), own[1:-1, 1:-1]
        first[rows, columns] = _EVEN + (own == 0) * (nonzero - _EVEN) + (own == 1) * (larger[rows, columns] - _EVEN)

    parallel.over_blocks(predict, height, width, _BLOCK)
    for top in range(0, height, _STRIP):
        rows = slice(top, top + _STRIP)
        yield rows, old[rows].ravel(), first[rows].ravel(), larger[rows].ravel()


def _bit_lengths(integers: np.ndarray) -> np.ndarray:
    """As uint8, from the exponent of a float32. `np.frexp` is several times slower."""
    bits = integers.astype(np.float32).view(np.uint32)
    bits >>= 23
    return bits.astype(np.uint8).clip(126, 255) - 126


def _tables(level: _Level, inputs: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    return nonzero.clip(-_EVEN, _EVEN) + _EVEN, larger.clip(-_EVEN, _EVEN) + _EVEN


def _times(name: str, x: np.ndarray, layer: Layer) -> np.ndarray:
    """As one product; NumPy would take one for each row."""
    return parallel.product(name, x.reshape(-1, x.shape[-1]), layer.weight).reshape(*x.shape[:-1], -1)
