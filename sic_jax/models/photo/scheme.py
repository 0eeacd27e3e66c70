"""Adaptive bit-plane SIC, from pixels to chunks and back."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sic_jax import progress
from sic_jax.coding.bases import BLOCK, MEANS
from sic_jax.coding.bitstream import map_coding
from sic_jax.coding.bitstream.range_coding import Decoder, Encoder, StartDecoder, check_room
from sic_jax.coding.exact import byte_layers
from sic_jax.coding.exact.details import uniform_noise
from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.coding.exact.layout import latent_size
from sic_jax.coding.runtime.background import background
from sic_jax.coding.runtime.tiling import padded, tiled, tiled_window
from sic_jax.contracts.scheme import Latents, Rendering, Run, Scheme, Side
from sic_jax.errors import SicError
from sic_jax.grids import depth_to_space, space_to_depth, spans
from sic_jax.models.photo import activity, bands, decisions, dropped_biases, passes
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.batch_coding import BatchCoder
from sic_jax.models.photo.coefficients import centroids, lengths_of, split_means
from sic_jax.models.photo.passes import DecoderState
from sic_jax.models.photo.search import Search
from sic_jax.pictures import images

# A larger picture is probed if level 1 has less than a bit for each block. A photo has about three.
_PROBED_BLOCKS = 2**16
# A file may be read again under other tensors, and its map is slow to read.
_unpack_map = functools.lru_cache(1)(map_coding.unpack)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveLatents(Latents):
    """`y` and `y_hat` are the int32 coefficients [2h, 2w, 192], with zeros for the bits that are unknown."""

    shifts: np.ndarray  # How many those are, as int8.
    level: int  # The last whole one.
    activity_map: np.ndarray  # uint8, as `activity.measure` gives it.

    def stored(self) -> np.ndarray:
        return space_to_depth(self.y, 2)


class AdaptiveScheme(Scheme):
    divisible = searches = crops = previews = True

    def __init__(self, arch: AdaptiveArchitecture, tensors: Tensors, run: Run) -> None:
        super().__init__(arch, tensors, run)
        if (tuple(tensors["steps"]), tuple(tensors["channels"])) != (arch.steps, arch.channels):
            raise SicError("the model's integer tensors are for other passes than its architecture lists")
        for name in tensors:
            if name.endswith("/weight"):
                byte_layers.check(tensors, name.removesuffix("/weight"))
        self._coder = BatchCoder(tensors["frequencies"])

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        lengths = lengths_of(integers := self.integers(rgb))
        return self._chunks(integers, lengths, activity.measure(lengths).astype(np.uint8))

    def search(self, rgb: np.ndarray, level: int, effort: int) -> Iterator[bytes]:
        activity_map = activity.measure(lengths_of(integers := self.integers(rgb))).astype(np.uint8)
        frequencies = self.tensors["frequencies"]
        integers = Search(self.arch, self.run, frequencies, padded(rgb), integers, activity_map, level).best(effort)
        return self._chunks(integers, lengths_of(integers), activity_map)

    def _chunks(self, integers: np.ndarray, lengths: np.ndarray, activity_map: np.ndarray) -> Iterator[bytes]:
        state = DecoderState(integers.shape[:2], activity_map)
        yield map_coding.pack(activity_map[..., 0], activity.CLASSES)
        with background() as start:
            batches = passes.batches(self.arch, self.run, start, state, self.arch.passes)
            for level in progress.track(range(1, self.arch.levels + 1), "Writing levels"):
                encoder = Encoder(self._coder.tables)
                for batch in itertools.islice(batches, passes.count(self.arch, level, len(integers))):
                    self._coder.write(encoder, state, integers, lengths, batch)
                yield encoder.finish()

    def integers(self, rgb: np.ndarray) -> np.ndarray:
        """The coefficients, cut to whole numbers of their finest steps."""
        size, largest = latent_size(*rgb.shape[:2]), 2**bands.LONGEST - 1
        coefficients = tiled(lambda part: self.run("analyse", part), self.arch.analysis_footprint, size, padded(rgb))
        split_means(self.arch, self.run, coefficients)
        return np.clip(coefficients, -largest, largest, out=coefficients).astype(np.int32)

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        return self.decode_start(base, chunks, b"", height, width)

    def decode_start(self, base: bytes, chunks: Sequence[bytes], start: bytes, height: int, width: int) -> Latents:
        return self._read(base, chunks, start, height, width, None)

    def decode_for_preview(
        self, base: bytes, chunks: Sequence[bytes], start: bytes, height: int, width: int
    ) -> Latents:
        """The arrays leave out the channels that these levels do not code."""
        channels = self.arch.channels[self.arch.passes_of(len(chunks) + bool(start))[-1]]
        return self._read(base, chunks, start, height, width, None, channels)

    def bit_map(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> np.ndarray:
        return self.bit_map_of_start(base, chunks, b"", height, width)

    def bit_map_of_start(
        self, base: bytes, chunks: Sequence[bytes], start: bytes, height: int, width: int
    ) -> np.ndarray:
        """The activity map's few bits are spread evenly."""
        bits = np.zeros([2 * side for side in latent_size(height, width)])
        self._read(base, chunks, start, height, width, bits)
        return space_to_depth(bits[..., None] + 8 * len(base) / bits.size, 2).sum(axis=-1)

    def _read(
        self,
        base: bytes,
        chunks: Sequence[bytes],
        start: bytes,
        height: int,
        width: int,
        bits: np.ndarray | None,
        channels: int = bands.CHANNELS,
    ) -> Latents:
        rows, columns = (2 * side for side in latent_size(height, width))
        for level, chunk in enumerate(chunks, 1):
            flags = rows * columns * len(self.arch.passes_of(level))
            check_room(chunk, flags * self._coder.tables.bits[decisions.CODED_BLOCK].min())
        classes, rest = _unpack_map(base, activity.cells(rows), activity.cells(columns), activity.CLASSES)
        if rest:
            raise SicError("the file is damaged: its checksums match, but no encoder writes such a base chunk")
        activity_map = classes[..., None].copy()
        if rows * columns > max(_PROBED_BLOCKS, 8 * len(chunks[0])):
            self._probe(chunks[0], activity_map, rows, columns)
        state = DecoderState((rows, columns), activity_map, channels=channels)
        integers, every = np.zeros(state.shifts.shape, np.int32), [*chunks, *filter(None, [start])]
        with background() as begin:
            batches = passes.batches(self.arch, self.run, begin, state, self.arch.passes_of(len(every)).stop)
            for level, chunk in enumerate(progress.track(every, "Reading levels"), 1):
                decoder = (Decoder if level <= len(chunks) else StartDecoder)(self._coder.tables, chunk)
                for batch in itertools.islice(batches, passes.count(self.arch, level, len(integers))):
                    self._coder.read(decoder, state, integers, batch, bits)
                    if isinstance(decoder, StartDecoder) and decoder.ended:
                        break
                if isinstance(decoder, Decoder):
                    decoder.finish()
        total = 8 * sum(map(len, (base, *every)))
        return AdaptiveLatents(
            integers, integers, total, shifts=state.shifts, level=len(chunks), activity_map=activity_map
        )

    def miscomputed_tensors(self) -> Iterator[dict[str, np.ndarray]]:
        return dropped_biases.variants(self.tensors)

    def encode_again(self, latents: Latents) -> Iterator[bytes]:
        """The chunks that an encoder writes for what `decode` gave. Only those of the levels that were read count."""
        assert isinstance(latents, AdaptiveLatents)
        return self._chunks(latents.y, lengths_of(latents.y), latents.activity_map)

    def _probe(self, chunk: bytes, activity_map: np.ndarray, rows: int, columns: int) -> None:
        """Reads the first half-pass a strip at a time, so that a false size is found before its memory is taken."""
        decoder = Decoder(self._coder.tables, chunk)
        for state, batch in passes.first_batches(self.arch, self.run, (rows, columns), activity_map):
            self._coder.read(decoder, state, np.zeros(state.shifts.shape, np.int32), batch)

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        assert isinstance(latents, AdaptiveLatents)
        shifts, pass_index = self._shifts_at(latents, wanted.level), self.arch.passes_of(wanted.level)[-1]

        def transform(places: np.ndarray, grains: np.ndarray, *maps: np.ndarray) -> np.ndarray:
            (values, lengths), shifts = _values(*maps), maps[-1]
            known = lengths, shifts, grains, np.array(pass_index, np.int32)
            if not wanted.realism:
                return images.to_uint8(self.run("synthesise", values, *known))
            noise = uniform_noise(wanted.seed, places[:, 0, 0], places[0, :, 1], BLOCK**2)
            texture = np.array(wanted.realism, np.float32), depth_to_space(noise, BLOCK // 2)
            return images.to_uint8(self.run("synthesise_textured", *texture, values, *known))

        places = np.indices(shifts.shape[:2], np.int32).transpose(1, 2, 0)
        grains = activity.interpolated(latents.activity_map, *shifts.shape[:2])
        maps = places, grains, self._means(latents.y, shifts), latents.y, shifts
        return tiled_window(transform, self.arch.footprint, (wanted.height, wanted.width), wanted.window, *maps)

    def preview(self, latents: Latents, wanted: Rendering, scale: int) -> np.ndarray:
        assert isinstance(latents, AdaptiveLatents)

        def transform(*maps: np.ndarray) -> np.ndarray:
            values, _ = _values(*maps)
            values = np.pad(values, [(0, 0), (0, 0), (0, bands.CHANNELS - values.shape[2])])
            return images.to_uint8(self.run(f"preview_{scale}", values))

        shifts, footprint = self._shifts_at(latents, wanted.level), self.arch.preview_footprint(scale)
        maps = self._means(latents.y, shifts), latents.y, shifts
        return tiled_window(transform, footprint, (wanted.height, wanted.width), wanted.window, *maps, scale=scale)

    def levels_for(self, scale: int) -> int:
        return self.arch.levels_for(scale)

    def program_for(self, scale: int, realism: float) -> str:
        return f"preview_{scale}" if scale > 1 else "synthesise_textured" if realism else "synthesise"

    def _means(self, integers: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """[2h, 2w, 3], past the inverse wavelet. That is cheap and reaches far, so it runs before tiles are cut."""
        means, _ = centroids(integers[..., :MEANS], shifts[..., :MEANS])
        split_means(self.arch, self.run, means, inverse=True)
        return means

    def is_random(self, level: int, realism: float) -> bool:
        return realism > 0

    def estimate_bits(self, latents: Latents) -> np.ndarray:
        assert isinstance(latents, AdaptiveLatents)
        map_bits = 8 * len(map_coding.pack(latents.activity_map[..., 0], activity.CLASSES))
        return map_bits + self.run("level_bits", latents.activity_map, np.abs(latents.y).astype(np.float32))

    def idempotence(self, rgb: np.ndarray, latents: Latents, level: int) -> float:
        """Among the coefficients that either encoding finds nonzero, at the first one's steps."""
        assert isinstance(latents, AdaptiveLatents)
        shifts, again, same, counted = self._shifts_at(latents, level), self.integers(rgb), 0, 0
        for rows in spans(len(shifts), 64):
            first, second = (np.sign(x[rows]) * (np.abs(x[rows]) >> shifts[rows]) for x in (latents.y, again))
            same += int(np.sum((first == second) & (first != 0)))
            counted += int(np.count_nonzero(first | second))
        return same / counted if counted else 1.0

    def _shifts_at(self, latents: AdaptiveLatents, level: int) -> np.ndarray:
        """At the file's last whole level, that includes what it has of the next."""
        if level == latents.level:
            return latents.shifts
        return passes.replay(
            self.arch, self.run, lengths_of(latents.y), latents.activity_map, self.arch.passes_of(level).stop
        )


def _values(means: np.ndarray, integers: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`centroids`, with the means past the inverse wavelet."""
    values, lengths = centroids(integers, shifts)
    values[..., :MEANS] = means
    return values, lengths
