"""Integer latents to chunks and back. A level is coded in wavefronts: W + 3(H − 1) steps, not H·W."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sic_jax.bitstream import tables
from sic_jax.bitstream.range_coding import Decoder, Encoder, Tables
from sic_jax.codec.exact_model import CAUSAL_TAPS, MARGIN, WINDOW, ExactModel, LevelModel
from sic_jax.codec.fixed_point import correlate
from sic_jax.entropy import hyperprior
from sic_jax.errors import SicError

LARGEST_LATENT = 1 << 30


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
    """Codes z [h/4, w/4, Z] and y [h, w, C], both integers within ±2³⁰."""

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
        rows, columns = -(-height // hyperprior.STRIDE), -(-width // hyperprior.STRIDE)
        decoder, coding = Decoder(self._z_tables, chunk), self._z_row(columns)
        return _checked(np.stack([decoder.read(coding) for _ in range(rows)]).reshape(rows, columns, -1))

    def encode_y(self, y: np.ndarray, hyper: np.ndarray) -> Iterator[bytes]:
        """Yields each level's chunk. Every distribution of a level comes from one parallel pass."""
        order = Wavefront(*y.shape[:2])
        inputs = np.pad(self.model.context_inputs(y), ((MARGIN, MARGIN), (MARGIN, MARGIN), (0, 0)))
        for level in self.model.levels:
            sums = correlate(inputs[..., : level.inputs.stop], _causal_kernel(level))
            coding = self.model.predict(level, order.gather(hyper[..., level.channels]), order.gather(sums))
            values = order.gather(y[..., level.channels]).astype(np.int64)
            coding_rows = [part.reshape(values.shape) for part in coding]
            encoder = Encoder(self._y_tables)
            for step in order.steps:
                encoder.write(values[step].ravel(), tables.Coding(*(part[step].ravel() for part in coding_rows)))
            yield encoder.finish()

    def decode_y(self, chunks: Sequence[bytes], hyper: np.ndarray) -> np.ndarray:
        """The channels of y that `chunks` hold, as int32 [h, w, ΣG]."""
        (height, width), levels = hyper.shape[:2], self.model.levels[: len(chunks)]
        order = Wavefront(height, width)
        y = np.empty((height, width, levels[-1].channels.stop), np.int32)
        inputs = np.zeros((height + 2 * MARGIN, width + 2 * MARGIN, levels[-1].inputs.stop))
        for level, chunk in zip(levels, chunks, strict=True):
            values = self._decode_level(level, Decoder(self._y_tables, chunk), order, hyper, inputs)
            y[order.rows, order.columns, level.channels] = _checked(values)
        return y

    def _decode_level(
        self, level: LevelModel, decoder: Decoder, order: Wavefront, hyper: np.ndarray, inputs: np.ndarray
    ) -> np.ndarray:
        """Returns one level's latents [h·w, G] in coding order, and adds them to the padded `inputs`."""
        earlier, kernel, stride = level.inputs.start, level.context.weight, inputs.shape[1]
        sums = order.gather(correlate(inputs[..., :earlier], kernel[:, :, :earlier]))
        features = order.gather(hyper[..., level.channels])
        own_kernel = kernel[:, :, earlier:].reshape(WINDOW**2, -1, sums.shape[1])[:CAUSAL_TAPS]
        own_kernel = own_kernel.reshape(-1, sums.shape[1])

        own = np.zeros((inputs.shape[0] * stride, level.inputs.stop - earlier))
        tap_rows, tap_columns = np.divmod(np.arange(CAUSAL_TAPS + 1), WINDOW)
        taps = (order.rows[:, None] + tap_rows) * stride + order.columns[:, None] + tap_columns
        before, centre = np.ascontiguousarray(taps[:, :-1]), taps[:, -1]
        values = np.empty((len(taps), features.shape[1] // 2), np.int64)
        for step in order.steps:
            count = step.stop - step.start
            context = sums[step] + own.take(before[step], axis=0).reshape(count, -1) @ own_kernel
            values[step] = decoder.read(self.model.predict(level, features[step], context)).reshape(count, -1)
            own[centre[step]] = self.model.context_inputs(values[step])
        inputs[..., level.inputs] = own.reshape(*inputs.shape[:2], -1)
        return values

    def _z_row(self, columns: int) -> tables.Coding:
        channels = np.tile(np.arange(len(self.model.z_centres)), columns)
        return tables.Coding(channels, self.model.z_centres[channels], np.zeros_like(channels))


def _causal_kernel(level: LevelModel) -> np.ndarray:
    """The level's kernel with the taps that the decoder cannot see at zero, whatever the model file holds."""
    kernel = level.context.weight.copy()
    kernel.reshape(WINDOW**2, *kernel.shape[2:])[CAUSAL_TAPS:, level.inputs] = 0
    return kernel


def _checked(values: np.ndarray) -> np.ndarray:
    if np.abs(values).max() > LARGEST_LATENT:
        raise SicError("the file is damaged: it holds a latent outside the format's range")
    return values
