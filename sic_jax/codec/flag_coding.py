"""The levels of bit-plane SIC above the first: their exact model, and their coding as flags (docs/format.md)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.codec import parallel
from sic_jax.codec.fixed_point import LIMIT, ONE, Layer, Tensors, quantise
from sic_jax.entropy import bitplanes
from sic_jax.entropy.bitplanes import LONGEST, Schedule
from sic_jax.errors import SicError
from sic_jax.layers.resampling import enlarge
from sic_jax.models.architecture import Params

# Logits are rounded to sixteenths, up to ±12. The table in the middle is an even chance.
_LOGIT_STEP = ONE // 16
_EVEN = 12 * 16
# The rows of blocks in a batch.
_STRIP = 32
_BLOCK = 512

# Gives flags [N], from their tables and from a function that finds them in the true integers.
Exchange = Callable[[np.ndarray, Callable[[np.ndarray], np.ndarray]], np.ndarray]


def export(schedule: Schedule, params: Params) -> dict[str, np.ndarray]:
    """The integer tensors for a `FlagModel`'s parameters. Each level gets its own biases and outputs."""
    total, chance = 1 << tables.PRECISION, 1 / (1 + np.exp(-np.arange(-_EVEN, _EVEN + 1) * _LOGIT_STEP / ONE))
    tensors = {"flag_frequencies": np.rint(total * chance).astype(np.int32)}
    for level in range(1, schedule.levels):
        coded = schedule.coded[level]
        for index in range(4):
            layer, bias = params[f"layer_{index}"], params[f"level_bias_{index}"][level]
            outputs = np.tile(coded, 2) if index == 3 else slice(None)
            kernel, bias = layer["kernel"][..., outputs], (bias + layer.get("bias", 0))[outputs]
            tensors |= quantise(f"level/{level}/{index}", kernel, bias)
        weights = np.clip(np.rint(params["neighbours"][:, coded] * ONE), -LIMIT, LIMIT)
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
            name = f"level/{level}/{index}"
            shapes |= {f"{name}/weight": shape, f"{name}/bias": shape[-1:], f"{name}/shift": shape[-1:]}
    return shapes


class _Level(NamedTuple):
    channels: np.ndarray
    entering: np.ndarray  # For each of `channels`.
    layers: list[Layer]
    neighbours: np.ndarray


class FlagCoder:
    """Integers are int32 [2h, 2w, C] and the activity is [h, w, 1]. A level is counted from 1."""

    def __init__(self, schedule: Schedule, tensors: Tensors) -> None:
        yes, total = tensors["flag_frequencies"].astype(np.int64), 1 << tables.PRECISION
        if yes.min() < 1 or yes.max() >= total:
            raise SicError("the model's tables for flags are not probability distributions")
        self._tables = Tables(np.stack([total - yes, yes], axis=1))
        self._levels = {
            index + 1: _Level(
                np.flatnonzero(schedule.coded[index]),
                schedule.entering[index, schedule.coded[index]],
                [Layer(tensors, f"level/{index}/{layer}") for layer in range(4)],
                tensors[f"level/{index}/neighbours"].astype(np.float64),
            )
            for index in range(1, schedule.levels)
        }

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
        return plain(places, lambda new: abs(new) >> index & 1 > 0)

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
    for top in range(0, len(earlier), _STRIP):
        # The margin is a whole cell, so that each position keeps its place in it.
        start, stop = max(top - 2, 0), top + _STRIP + 2
        found = _predict(level, earlier[start:stop], activity[start // 2 : stop // 2])[:, top - start :][:, :_STRIP]
        rows = slice(top, top + _STRIP)
        yield rows, earlier[rows].take(level.channels, axis=-1).ravel(), found[0].ravel(), found[1].ravel()


def _predict(level: _Level, earlier: np.ndarray, activity: np.ndarray) -> np.ndarray:
    """[2, H, W, channels]: the table of each flag that `FlagModel` predicts."""
    first, second, third, last = level.layers
    height, width = earlier.shape[:2]
    centred = np.clip(activity, 0, bitplanes.LARGEST_ACTIVITY) - bitplanes.USUAL_ACTIVITY
    extras = np.dstack([bitplanes.places(height, width), enlarge(centred[None], 2)[0]])
    lengths, here = np.empty(earlier.shape, np.int8), np.empty((height, width, len(first.bias)))
    found = np.empty((2, height, width, len(level.channels)), np.int16)

    def embed(*block: slice) -> None:
        lengths[block] = np.frexp(earlier[block].astype(np.float32))[1]
        x = np.concatenate([lengths[block], extras[block]], axis=-1, dtype=np.float64) * ONE
        here[block] = np.maximum(first.dense(x.reshape(-1, x.shape[-1])), 0).reshape(*x.shape[:2], -1)

    def finish(*block: slice) -> None:
        x = np.concatenate([here[block], np.maximum(around[block], 0)], axis=-1)
        logits = last.dense(np.maximum(third.dense(x.reshape(-1, x.shape[-1])), 0)).reshape(*x.shape[:2], 2, -1)
        logits[:, :, 0] += level.neighbours[0] * vertical[0][block] + level.neighbours[1] * horizontal[0][block]
        table = np.clip(np.floor(logits / _LOGIT_STEP + (_EVEN + 0.5)), 0, 2 * _EVEN)
        found[:, block[0], block[1]] = table.transpose(2, 0, 1, 3)

    parallel.over_blocks(embed, height, width, _BLOCK)
    around = second.convolve(here, "edge")
    vertical, horizontal = bitplanes.neighbour_sums(lengths.take(level.channels, axis=-1)[None])
    parallel.over_blocks(finish, height, width, _BLOCK)
    return found
