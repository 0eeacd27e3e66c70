"""Latents to chunks and back. Raster order runs in wavefronts: W + 3(H − 1) steps, not H·W."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sic_jax import progress
from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables, check_room
from sic_jax.coding.exact.entropy_model import ExactModel, LevelModel
from sic_jax.coding.exact.fixed_point import ONE, correlate_unpadded
from sic_jax.coding.exact.layout import HYPER_STRIDE, WINDOW
from sic_jax.coding.exact.orders import Walk, own_taps
from sic_jax.coding.runtime.background import Start, background
from sic_jax.coding.runtime.products import Matrix
from sic_jax.errors import SicError
from sic_jax.grids import spans

LARGEST_LATENT = 1 << 30
_MARGIN = WINDOW // 2
_INSIDE = (slice(_MARGIN, -_MARGIN),) * 2
# Positions that are worked on at once, so that the temporaries stay in the cache.
_BLOCK = 512
# An escaped value's sign and length.
_ESCAPE_BITS = 6

# Gives one batch's integers [N·G], from its place in the coding order, their coding and their means [N, G].
Choose = Callable[[slice, tables.Coding, np.ndarray], np.ndarray]


def rounded(latents: np.ndarray) -> np.ndarray:
    """The nearest integers that the format can hold."""
    return np.maximum(np.minimum(np.rint(latents), LARGEST_LATENT), -LARGEST_LATENT).astype(np.int64)


class _EarlierSums:
    """A level's context over the levels before it, [h, w, K], once `inputs` hold those.

    With `start`, another thread meanwhile sums the same inputs for the next level, which then lacks only this one's.
    """

    def __init__(self, levels: Sequence[LevelModel], inputs: np.ndarray, start: Start | None = None) -> None:
        self._inputs, self._start = inputs, start
        self._next = {level.inputs.start: following for level, following in itertools.pairwise(levels)}
        self._ahead: tuple[int, Callable[[], np.ndarray | int]] = 0, lambda: 0

    def __call__(self, level: LevelModel) -> np.ndarray:
        (summed, wait), end = self._ahead, level.inputs.start
        if self._start and (following := self._next.get(end)):
            self._ahead = end, self._start(_context_sums, self._inputs, following.layers[0].weight, slice(end))
        return _context_sums(self._inputs, level.layers[0].weight, slice(summed, end)) + wait()


class LatentCoder:
    """Codes z [h/4, w/4, Z] and y [h, w, C]. What a file holds of either is an integer within ±2³⁰."""

    def __init__(self, model: ExactModel) -> None:
        self.model = model
        self._z_tables = Tables(model.z_frequencies)
        self._y_tables = Tables(model.y_frequencies)

    def encode_z(self, z: np.ndarray) -> bytes:
        encoder, coding = Encoder(self._z_tables), self._z_row(z.shape[1])
        for row in z:
            encoder.write(row.astype(np.int64).ravel(), coding)
        return encoder.finish()

    def check_room(self, data: bytes, height: int, width: int) -> None:
        """Refuses data that is too short to hold z for latents of that height and width."""
        places = -(-height // HYPER_STRIDE) * -(-width // HYPER_STRIDE)
        check_room(data, places * self._z_tables.bits.min(axis=1).sum())

    def decode_z(self, chunk: bytes, height: int, width: int) -> np.ndarray:
        """z for latents of that height and width."""
        rows, columns = -(-height // HYPER_STRIDE), -(-width // HYPER_STRIDE)
        decoder, coding = Decoder(self._z_tables, chunk), self._z_row(columns)
        z = np.stack([decoder.read(coding) for _ in range(rows)])
        decoder.finish()
        return _checked(z.reshape(rows, columns, -1))

    def encode_y(self, y: np.ndarray, hyper: np.ndarray) -> Iterator[bytes]:
        """Rounds y, and yields each level's chunk."""
        centred, inputs = self.model.layout.centred, self._blank_inputs(hyper, self.model.levels)
        earlier = _EarlierSums(self.model.levels, inputs)
        for level, walk in self._walks(self.model.levels, hyper, "Writing levels"):
            encoder, own = Encoder(self._y_tables), y[..., level.channels]
            write = functools.partial(_write, encoder, walk.gather(own), centred)
            # Raster order has many short steps. Unless latents depend on their means, all can be predicted at once.
            at_once = level.order == "raster" and not centred
            if at_once:
                inputs[_INSIDE][..., level.inputs] = self.model.context_inputs(level, rounded(own))
            self._walk(level, walk, hyper, inputs, write, None if at_once else earlier)
            yield encoder.finish()

    def decode_y(self, chunks: Sequence[bytes], hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channels that `chunks` hold, [h, w, ΣG]: as int32, and as the float32 values that they stand for."""
        levels = self.model.levels[: len(chunks)]
        y = np.empty((*hyper.shape[:2], levels[-1].channels.stop), np.int32)
        y_hat, inputs = np.empty(y.shape, np.float32), self._blank_inputs(hyper, levels)
        with background() as start:
            earlier = _EarlierSums(levels, inputs, start)
            for (level, walk), chunk in zip(self._walks(levels, hyper, "Reading levels"), chunks, strict=True):
                decoder = Decoder(self._y_tables, chunk)
                values, _, means = self._walk(level, walk, hyper, inputs, functools.partial(_read, decoder), earlier)
                decoder.finish()
                place = walk.rows, walk.columns, level.channels
                y[place] = _checked(values)
                y_hat[place] = values + means / ONE if self.model.layout.centred else values
        return y, y_hat

    def predictions(self, y: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """[2, h, w, ΣG]: the scales and means, as activations, under which a decoder reads the integers y."""
        levels = [level for level in self.model.levels if level.channels.stop <= y.shape[-1]]
        found, inputs = np.empty((2, *y.shape)), self._blank_inputs(hyper, levels)
        earlier = _EarlierSums(levels, inputs)
        for level, walk in self._walks(levels, hyper, "Predicting levels"):
            known = functools.partial(_known, walk.gather(y[..., level.channels]))
            _, *predicted = self._walk(level, walk, hyper, inputs, known, earlier)
            found[:, walk.rows, walk.columns, level.channels] = predicted
        return found

    def bits(self, y: np.ndarray, z: np.ndarray, hyper: np.ndarray) -> np.ndarray:
        """[h, w]: what the integers y and z cost at each place. A place of z is shared among those of y in it."""
        y_coding = self.model.coding(*self.predictions(y, hyper))
        z_coding = tables.Coding(*(part.reshape(z.shape[1:]) for part in self._z_row(z.shape[1])))
        cells = np.ix_(*(np.arange(side) // HYPER_STRIDE for side in y.shape[:2]))
        sharing = np.zeros(z.shape[:2])
        np.add.at(sharing, cells, 1)
        z_bits = _bits(z, z_coding, self._z_tables).sum(-1) / sharing
        return _bits(y, y_coding, self._y_tables).sum(-1) + z_bits[cells]

    def _walks(self, levels: Sequence[LevelModel], hyper: np.ndarray, task: str) -> Iterator[tuple[LevelModel, Walk]]:
        walks = {order: Walk(order, *hyper.shape[:2]) for order in {level.order for level in levels}}
        return ((level, walks[level.order]) for level in progress.track(levels, task))

    def _walk(
        self,
        level: LevelModel,
        walk: Walk,
        hyper: np.ndarray,
        inputs: np.ndarray,
        choose: Choose,
        earlier: _EarlierSums | None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One level's integers, scales and means [h·w, G], in coding order. Without `earlier`, `inputs` hold it."""
        predicted = features = walk.gather(hyper[..., level.channels])
        if level.layers and earlier:
            return self._walk_serially(level, walk, features, walk.gather(earlier(level)), inputs, choose)
        if level.layers:
            sums = walk.gather(_context_sums(inputs, _causal_kernel(level), slice(level.inputs.stop)))
            predicted = np.empty((len(sums), len(level.layers[-1].bias)))
            for rows in spans(len(sums), _BLOCK):
                predicted[rows] = self.model.predict(level, features[rows], sums[rows])
        scales, means = np.split(predicted, 2, axis=1)
        coding = self.model.coding(scales, means)
        values = [
            choose(step, tables.Coding(*(part[step].ravel() for part in coding)), means[step]) for step in walk.steps
        ]
        return np.concatenate(values).reshape(means.shape), scales, means

    def _walk_serially(
        self, level: LevelModel, walk: Walk, features: np.ndarray, sums: np.ndarray, inputs: np.ndarray, choose: Choose
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`sums` are the context's, over the earlier levels. It also adds this one to `inputs`."""
        earlier, kernel, stride = level.inputs.start, level.layers[0].weight, inputs.shape[1]
        seen = own_taps(level.order, len(kernel))
        own_sums = Matrix(kernel[:, :, earlier:][seen].reshape(-1, sums.shape[1]))

        # What is not yet coded is zero here.
        own = np.zeros((inputs.shape[0] * stride, level.inputs.stop - earlier))
        centre = (walk.rows + _MARGIN) * stride + walk.columns + _MARGIN
        before = centre[:, None] + (np.argwhere(seen) - len(kernel) // 2) @ (stride, 1)
        group = level.channels.stop - level.channels.start
        values, predicted = np.empty((len(centre), group), np.int64), np.empty((len(centre), 2 * group))
        scales, means = np.split(predicted, 2, axis=1)
        for step in walk.steps:
            count = step.stop - step.start
            context = sums[step] + own_sums(own.take(before[step], axis=0).reshape(count, -1))
            predicted[step] = self.model.predict(level, features[step], context)
            coding = self.model.coding(scales[step].ravel(), means[step].ravel())
            values[step] = choose(step, coding, means[step]).reshape(count, -1)
            own[centre[step]] = self.model.context_inputs(level, values[step], means[step])
        inputs[..., level.inputs] = own.reshape(*inputs.shape[:2], -1)
        return values, scales, means

    def _blank_inputs(self, hyper: np.ndarray, levels: Sequence[LevelModel]) -> np.ndarray:
        return np.zeros((hyper.shape[0] + 2 * _MARGIN, hyper.shape[1] + 2 * _MARGIN, levels[-1].inputs.stop))

    def _z_row(self, columns: int) -> tables.Coding:
        channels = np.tile(np.arange(len(self.model.z_centres)), columns)
        return tables.Coding(channels, self.model.z_centres[channels], np.zeros_like(channels))


def _write(
    encoder: Encoder, y: np.ndarray, centred: bool, step: slice, coding: tables.Coding, means: np.ndarray
) -> np.ndarray:
    values = rounded(y[step] - means / ONE if centred else y[step]).ravel()
    encoder.write(values, coding)
    return values


def _read(decoder: Decoder, step: slice, coding: tables.Coding, means: np.ndarray) -> np.ndarray:
    return decoder.read(coding)


def _known(y: np.ndarray, step: slice, coding: tables.Coding, means: np.ndarray) -> np.ndarray:
    return y[step].ravel()


def _bits(values: np.ndarray, coding: tables.Coding, used: Tables) -> np.ndarray:
    """What the range coder spends on each value."""
    distance = (values >> coding.low_bits) - coding.centre
    excess = np.maximum(np.abs(distance) - tables.RADIUS, 0)
    symbols = np.where(excess, tables.ESCAPE, distance + tables.RADIUS)
    escape = np.where(excess, _ESCAPE_BITS + np.frexp(excess)[1] - 1, 0)
    return used.bits[coding.row, symbols] + escape + coding.low_bits


def _context_sums(inputs: np.ndarray, kernel: np.ndarray, among: slice) -> np.ndarray:
    """Over some of the inputs, whose border is zero."""
    spare, (height, width, _) = _MARGIN - len(kernel) // 2, inputs.shape
    return correlate_unpadded(inputs[spare : height - spare, spare : width - spare, among], kernel[:, :, among])


def _causal_kernel(level: LevelModel) -> np.ndarray:
    """The level's kernel with the taps that the decoder cannot see at zero, whatever the model file holds."""
    kernel = level.layers[0].weight.copy()
    kernel[~own_taps(level.order, len(kernel)), level.inputs] = 0
    return kernel


def _checked(values: np.ndarray) -> np.ndarray:
    if np.abs(values).max() > LARGEST_LATENT:
        raise SicError("the file is damaged: it holds a latent outside the format's range")
    return values
