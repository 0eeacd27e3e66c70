"""The levels of bit-plane SIC above the first: their exact model, and their coding as flags (docs/format.md)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.codec import parallel
from sic_jax.codec.fixed_point import COARSE, Layer, Tensors, layer_shapes, quantise
from sic_jax.codec.host_convolution import Convolution, window
from sic_jax.entropy import bitplanes
from sic_jax.entropy.bitplanes import LONGEST, Schedule
from sic_jax.errors import SicError
from sic_jax.layers.resampling import enlarge
from sic_jax.models.architecture import Params

# There is a table for each logit up to ±12. The one in the middle is an even chance.
_EVEN = 12 * COARSE.one
# The rows of blocks in a batch.
_STRIP = 32
_BLOCK = 1024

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
    around: Convolution  # The second layer's sums.
    neighbours: np.ndarray

    @classmethod
    def read(cls, schedule: Schedule, tensors: Tensors, index: int) -> Self:
        coded, layers = schedule.coded[index], [Layer(tensors, f"level/{index}/{layer}", COARSE) for layer in range(4)]
        around, neighbours = layers[1].convolution("edge"), tensors[f"level/{index}/neighbours"]
        if np.abs(neighbours := neighbours.astype(np.float32)).max() > COARSE.limit:
            raise SicError(f"the model's level/{index}/neighbours is outside the range of exact arithmetic")
        return cls(np.flatnonzero(coded), schedule.entering[index, coded], layers, around, neighbours)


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
        for rows, old, nonzero, larger in _strips(model, earlier, activity):
            new = now[rows].take(model.channels, axis=-1).ravel()

            def write(table: np.ndarray, find: Callable[[np.ndarray], np.ndarray], new: np.ndarray = new) -> np.ndarray:
                flags = find(new)
                encoder.write_flags(flags, table)
                return flags

            _exchange(write, old, model.entering, nonzero, larger)
        return encoder.finish()

    def decode(self, level: int, earlier: np.ndarray, chunk: bytes, activity: np.ndarray) -> np.ndarray:
        """This level's integers."""
        decoder, model, now = Decoder(self._tables, chunk), self._levels[level], earlier.copy()
        for rows, old, nonzero, larger in _strips(model, earlier, activity):
            new = _exchange(lambda table, _: decoder.read_flags(table), old, model.entering, nonzero, larger)
            now[rows, :, model.channels] = new.reshape(-1, now.shape[1], len(model.channels))
        decoder.finish()
        return now


def _exchange(
    exchange: Exchange, old: np.ndarray, entering: np.ndarray, nonzero: np.ndarray, larger: np.ndarray
) -> np.ndarray:
    """Walks through one batch's flags, which the encoder writes and the decoder reads. Returns the new integers."""

    def plain(places: np.ndarray, find: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return exchange(np.full(len(places), _EVEN), lambda new: find(new[places]))

    def outgrow(places: np.ndarray, length: int) -> np.ndarray:
        return places[exchange(larger[places], lambda new: abs(new[places]) >= 1 << length)]

    def bit(places: np.ndarray, index: int) -> np.ndarray:
        return plain(places, lambda new: abs(new) // 2**index % 2 > 0)

    size, negative = np.abs(old), old < 0
    grows = exchange(np.where(size, np.where(size == 1, larger, _EVEN), nonzero), lambda new: abs(new) > 2 * size)
    magnitude, born = 2 * size + grows, np.flatnonzero(grows & (size == 0))
    negative[born] = plain(born, lambda new: new < 0)

    # An entering coefficient may be of any size: first its length in bits, then those bits from the top.
    longer = [born[entering[born % len(entering)]]]
    while len(longer[-1]) and len(longer) < LONGEST:
        longer.append(outgrow(longer[-1], len(longer)))
    for index, places in reversed(list(enumerate(longer[1:]))):
        magnitude[places] = 2 * magnitude[places] + bit(places, index)
    return np.where(negative, -magnitude, magnitude)


def _strips(
    level: _Level, earlier: np.ndarray, activity: np.ndarray
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Each batch's rows, and its earlier integers and their two tables, all flat."""
    nonzero, larger = _predict(level, earlier, activity)
    for top in range(0, len(earlier), _STRIP):
        rows = slice(top, top + _STRIP)
        yield rows, earlier[rows].take(level.channels, axis=-1).ravel(), nonzero[rows].ravel(), larger[rows].ravel()


def _predict(level: _Level, earlier: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """[2, H, W, channels]: the table of each flag that `FlagModel` predicts."""
    first, second, third, last = level.layers
    height, width, channels = earlier.shape
    inputs = np.empty((height, width, channels + bitplanes.EXTRA_INPUTS), np.int8)
    inputs[..., channels:-1] = bitplanes.places(height, width)
    inputs[..., -1:] = enlarge(bitplanes.centred(activity)[None], 2)[0]
    found = np.empty((2, height, width, len(level.channels)), np.int16)

    def measure(rows: slice, columns: slice) -> None:
        inputs[rows, columns, :channels] = np.frexp(earlier[rows, columns].astype(np.float32))[1]

    def predict(rows: slice, columns: slice) -> None:
        """All layers on one block, which stays in the cache."""
        reach = range(rows.start - 1, rows.stop + 1), range(columns.start - 1, columns.stop + 1)
        here = first.rectified(_times(window(inputs, *reach, "edge") * np.float32(COARSE.one), first))
        x = np.concatenate([here[1:-1, 1:-1], second.rectified(level.around.sums(here))], axis=-1)
        x = third.rectified(_times(x, third))
        logits = last.dense(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:2], 2, -1)
        sums = bitplanes.neighbour_sums(window(inputs, *reach).take(level.channels, axis=-1)[None])
        for weights, neighbours in zip(level.neighbours, sums, strict=True):
            logits[:, :, 0] += weights * neighbours[0]
        logits += _EVEN
        found[:, rows, columns] = np.clip(logits, 0, 2 * _EVEN, out=logits).transpose(2, 0, 1, 3)

    parallel.over_blocks(measure, height, width, 4 * _BLOCK)
    parallel.over_blocks(predict, height, width, _BLOCK)
    return found


def _times(x: np.ndarray, layer: Layer) -> np.ndarray:
    """As one product; NumPy would take one for each row."""
    return (x.reshape(-1, x.shape[-1]) @ layer.weight).reshape(*x.shape[:-1], -1)
