"""Latents to chunks and back. A level is coded in wavefronts: W + 3(H − 1) steps, not H·W."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sic_jax import progress
from sic_jax.coding.bitstream import tables
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.coding.exact.entropy_model import CAUSAL_TAPS, MARGIN, ExactModel, LevelModel
from sic_jax.coding.exact.fixed_point import ONE, correlate
from sic_jax.coding.exact.layout import HYPER_STRIDE, WINDOW
from sic_jax.coding.runtime.products import Matrix
from sic_jax.errors import SicError
from sic_jax.grids import spans

LARGEST_LATENT = 1 << 30
_INSIDE = (slice(MARGIN, -MARGIN),) * 2
# Positions that are worked on at once, so that the temporaries stay in the cache.
_BLOCK = 512

# Gives one wavefront's integers [N·G], from its place in the coding order, their coding and their means [N, G].
Choose = Callable[[slice, tables.Coding, np.ndarray], np.ndarray]


def rounded(latents: np.ndarray) -> np.ndarray:
    """The nearest integers that the format can hold."""
    return np.maximum(np.minimum(np.rint(latents), LARGEST_LATENT), -LARGEST_LATENT).astype(np.int64)


class Wavefront:
    """The positions of a grid in coding order. Those with equal column + 3·row do not see each other."""

    def __init__(self, height: int, width: int) -> None:
        rows, columns = np.divmod(np.arange(height * width), width)
        front = columns + (MARGIN + 1) * rows
        order = np.argsort(front, kind="stable")
        self.rows, self.columns = rows[order], columns[order]
        starts = np.unique(front[order], return_index=True)[1].tolist()
        self.steps = [slice(*pair) for pair in itertools.pairwise([*starts, height * width])]

    def gather(self, grid: np.ndarray) -> np.ndarray:
        """[H, W, ...] to [H·W, F] in coding order."""
        return grid[self.rows, self.columns].reshape(len(self.rows), -1)


class LatentCoder:
    """Codes z [h/4, w/4, Z] and y [h, w, C]. What a file holds of either is an integer within ±2³⁰."""

    def __init__(self, model: ExactModel) -> None:
        self.model = model
        self._z_tables = Tables(model.z_frequencies)
        self._y_tables = Tables(tables.gaussian_frequencies())

    def encode_z(self, z: np.ndarray) -> bytes:
        encoder, coding = Encoder(self._z_tables), self._z_row(z.shape[1])
        for row in z:
            encoder.write(row.astype(np.int64).ravel(), coding)
        return encoder.finish()

    def decode_z(self, chunk: bytes, height: int, width: int) -> np.ndarray:
        """z for latents of that height and width."""
        rows, columns = -(-height // HYPER_STRIDE), -(-width // HYPER_STRIDE)
        decoder, coding = Decoder(self._z_tables, chunk), self._z_row(columns)
        z = np.stack([decoder.read(coding) for _ in range(rows)])
        decoder.finish()
        return _checked(z.reshape(rows, columns, -1))

    def encode_y(self, y: np.ndarray, hyper: np.ndarray) -> Iterator[bytes]:
        """Rounds y, and yields each level's chunk."""
        order, centred = Wavefront(*y.shape[:2]), self.model.layout.centred
        inputs = self._blank_inputs(hyper, self.model.levels)
        if not centred:
            for rows in spans(len(y), _BLOCK // y.shape[1]):
                inputs[_INSIDE][rows] = self.model.context_inputs(rounded(y[rows]))
        for level in progress.track(self.model.levels, "Writing levels"):
            encoder = Encoder(self._y_tables)
            write = functools.partial(_write, encoder, order.gather(y[..., level.channels]), centred)
            # Centred latents depend on their means, so the encoder must find those in the decoder's order.
            self._walk(level, order, hyper, inputs, write, serial=centred)
            yield encoder.finish()

    def decode_y(self, chunks: Sequence[bytes], hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The channels that `chunks` hold, [h, w, ΣG]: as int32, and as the float32 values that they stand for."""
        levels, order = self.model.levels[: len(chunks)], Wavefront(*hyper.shape[:2])
        y = np.empty((*hyper.shape[:2], levels[-1].channels.stop), np.int32)
        y_hat, inputs = np.empty(y.shape, np.float32), self._blank_inputs(hyper, levels)
        for level, chunk in zip(progress.track(levels, "Reading levels"), chunks, strict=True):
            decoder = Decoder(self._y_tables, chunk)
            values, means = self._walk(level, order, hyper, inputs, functools.partial(_read, decoder), serial=True)
            decoder.finish()
            place = order.rows, order.columns, level.channels
            y[place] = _checked(values)
            y_hat[place] = values + means / ONE if self.model.layout.centred else values
        return y, y_hat

    def _walk(
        self, level: LevelModel, order: Wavefront, hyper: np.ndarray, inputs: np.ndarray, choose: Choose, serial: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """One level's integers and means [h·w, G], in coding order. Unless `serial`, `inputs` hold the level."""
        predicted = features = order.gather(hyper[..., level.channels])
        if level.layers and serial:
            return self._walk_serially(level, order, features, inputs, choose)
        if level.layers:
            sums = order.gather(correlate(inputs[_INSIDE][..., : level.inputs.stop], _causal_kernel(level)))
            predicted = np.empty((len(sums), len(level.layers[-1].bias)))
            for rows in spans(len(sums), _BLOCK):
                predicted[rows] = self.model.predict(level, features[rows], sums[rows])
        scales, means = np.split(predicted, 2, axis=1)
        coding = self.model.coding(scales, means)
        values = [
            choose(step, tables.Coding(*(part[step].ravel() for part in coding)), means[step]) for step in order.steps
        ]
        return np.concatenate(values).reshape(means.shape), means

    def _walk_serially(
        self, level: LevelModel, order: Wavefront, features: np.ndarray, inputs: np.ndarray, choose: Choose
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also adds the level to `inputs`."""
        earlier, kernel, stride = level.inputs.start, level.layers[0].weight, inputs.shape[1]
        sums = order.gather(correlate(inputs[_INSIDE][..., :earlier], kernel[:, :, :earlier]))
        own_kernel = kernel[:, :, earlier:].reshape(WINDOW**2, -1, sums.shape[1])[:CAUSAL_TAPS]
        own_sums = Matrix(own_kernel.reshape(-1, sums.shape[1]))

        own = np.zeros((inputs.shape[0] * stride, level.inputs.stop - earlier))
        tap_rows, tap_columns = np.divmod(np.arange(CAUSAL_TAPS + 1), WINDOW)
        taps = (order.rows[:, None] + tap_rows) * stride + order.columns[:, None] + tap_columns
        before, centre = np.ascontiguousarray(taps[:, :-1]), taps[:, -1]
        group = level.channels.stop - level.channels.start
        values, means = np.empty((len(taps), group), np.int64), np.empty((len(taps), group))
        for step in order.steps:
            count = step.stop - step.start
            context = sums[step] + own_sums(own.take(before[step], axis=0).reshape(count, -1))
            predicted = self.model.predict(level, features[step], context)
            means[step] = mean = predicted[:, group:]
            coding = self.model.coding(predicted[:, :group].ravel(), mean.ravel())
            values[step] = choose(step, coding, mean).reshape(count, -1)
            own[centre[step]] = self.model.context_inputs(values[step], mean)
        inputs[..., level.inputs] = own.reshape(*inputs.shape[:2], -1)
        return values, means

    def _blank_inputs(self, hyper: np.ndarray, levels: Sequence[LevelModel]) -> np.ndarray:
        return np.zeros((hyper.shape[0] + 2 * MARGIN, hyper.shape[1] + 2 * MARGIN, levels[-1].inputs.stop))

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


def _causal_kernel(level: LevelModel) -> np.ndarray:
    """The level's kernel with the taps that the decoder cannot see at zero, whatever the model file holds."""
    kernel = level.layers[0].weight.copy()
    kernel.reshape(WINDOW**2, *kernel.shape[2:])[CAUSAL_TAPS:, level.inputs] = 0
    return kernel


def _checked(values: np.ndarray) -> np.ndarray:
    if np.abs(values).max() > LARGEST_LATENT:
        raise SicError("the file is damaged: it holds a latent outside the format's range")
    return values
