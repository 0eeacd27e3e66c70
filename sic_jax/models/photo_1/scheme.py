"""Bit-plane SIC: level 1 under a Gaussian context model, and every later level as flags."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sic_jax.coding.bases import MEANS
from sic_jax.coding.exact.details import uniform_noise
from sic_jax.coding.exact.entropy_model import ExactModel
from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.coding.exact.latent_coding import LatentCoder
from sic_jax.coding.exact.layout import HYPER_STRIDE, latent_size
from sic_jax.coding.runtime.tiling import padded, tiled, tiled_window
from sic_jax.contracts.scheme import Latents, Rendering, Run, Scheme, Side
from sic_jax.errors import SicError
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.models.photo_1 import flag_coding
from sic_jax.models.photo_1.architecture import BitplaneArchitecture
from sic_jax.models.photo_1.schedule import LONGEST, USUAL_ACTIVITY
from sic_jax.pictures import images


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BitplaneLatents(Latents):
    """`y` is level 1, and `y_hat` the int32 coefficients [2h, 2w, C] as the file's last level knows them."""

    arch: BitplaneArchitecture
    level: int

    @property
    def activity(self) -> np.ndarray:
        return self.y[..., -1:] + USUAL_ACTIVITY

    def known_at(self, level: int) -> np.ndarray:
        return _coarser(self.arch, self.y_hat, self.level, level)

    def stored(self) -> np.ndarray:
        """Level 1, then what each later level adds to twice the integers before it, for the channels that it codes."""
        parts, levels = [self.y], map(self.known_at, range(1, self.level + 1))
        for index, (earlier, now) in enumerate(itertools.pairwise(levels), 1):
            parts.append(space_to_depth((now - 2 * earlier)[..., self.arch.schedule.coded[index]], 2))
        return np.concatenate(parts, axis=-1)


class BitplaneScheme(Scheme):
    crops = True

    def __init__(self, arch: BitplaneArchitecture, tensors: Tensors, run: Run) -> None:
        super().__init__(arch, tensors, run)
        self._first = LatentCoder(ExactModel(arch.entropy, tensors))
        self._later = flag_coding.FlagCoder(arch.schedule, tensors, run)

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        top, activity = self.integers(rgb)
        means = _shifted(top[..., :MEANS], self.arch.schedule.shifts[0, :MEANS])
        first = np.dstack([space_to_depth(means, 2), activity - USUAL_ACTIVITY])
        yield b""
        yield from self._first.encode_y(first, self._no_hyper(*first.shape[:2]))
        yield from self._later.encode(top, activity)

    def integers(self, rgb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The top level's coefficients and the activity, as int32."""
        schedule = self.arch.schedule
        largest = schedule.steps[0] * 2**LONGEST - 1

        def transform(pixels: np.ndarray) -> np.ndarray:
            coefficients, activity = self.run("analyse", pixels / np.float32(255))
            integers = np.clip(coefficients, -largest, largest)
            return np.dstack([space_to_depth(integers.astype(np.int32), 2), activity.astype(np.int32)])

        both = tiled(transform, self.arch.analysis_footprint, latent_size(*rgb.shape[:2]), padded(rgb))
        return depth_to_space(both[..., :-1], 2), both[..., -1:].copy()

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        return self._read(base, chunks, height, width, None)

    def bit_map(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> np.ndarray:
        size = latent_size(height, width)
        later = np.zeros([2 * side for side in size])
        first = self._read(base, chunks, height, width, later).y
        no_z = np.zeros((*(-(-side // HYPER_STRIDE) for side in size), 0), np.int64)
        return self._first.bits(first, no_z, self._no_hyper(*size)) + space_to_depth(later[..., None], 2).sum(axis=-1)

    def _read(self, base: bytes, chunks: Sequence[bytes], height: int, width: int, bits: np.ndarray | None) -> Latents:
        first, _ = self._first.decode_y(chunks[:1], self._no_hyper(*latent_size(height, width)))
        if base or np.abs(first).max() >= 1 << LONGEST:
            raise SicError("the file is damaged: its checksums match, but no encoder writes such a first level")
        shifts, level = self.arch.schedule.shifts, len(chunks)
        integers = np.zeros((2 * len(first), 2 * first.shape[1], self.arch.channels), np.int32)
        integers[..., :MEANS] = depth_to_space(first[..., :-1], 2) << shifts[0, :MEANS]
        self._later.decode(integers, first[..., -1:] + USUAL_ACTIVITY, chunks[1:], bits)
        if level < self.arch.levels:
            integers >>= shifts[level - 1]
        return BitplaneLatents(first, integers, 8 * sum(map(len, chunks)), arch=self.arch, level=level)

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        """One member of the synset. The top level's has a single member, so its noise ignores the seed."""
        assert isinstance(latents, BitplaneLatents)
        integers, seed = latents.known_at(wanted.level), wanted.seed * (wanted.level < self.arch.levels)
        activity, level = latents.activity, np.array(wanted.level, np.int32)

        def transform(means: np.ndarray, part: np.ndarray, activity: np.ndarray, places: np.ndarray) -> np.ndarray:
            noise = uniform_noise(seed, places[:, 0, 0], places[0, :, 1], self.arch.channels)[..., MEANS:]
            return images.to_uint8(self.run("paint", means, part[..., MEANS:], activity, noise, level))

        means = self.run("block_means", integers[..., :MEANS], activity, level)
        places = np.indices(integers.shape[:2], np.int32).transpose(1, 2, 0)
        maps = means, integers, activity, places
        return tiled_window(transform, self.arch.footprint, (wanted.height, wanted.width), wanted.window, *maps)

    def is_random(self, level: int, realism: float) -> bool:
        return level < self.arch.levels

    def estimate_bits(self, latents: Latents) -> np.ndarray:
        assert isinstance(latents, BitplaneLatents)
        coefficients = latents.y_hat.astype(np.float32) * self.arch.schedule.steps[latents.level - 1]
        return self.run("level_bits", coefficients, latents.activity.astype(np.float32))

    def idempotence(self, rgb: np.ndarray, latents: Latents, level: int) -> float:
        """Among the coefficients that either encoding finds nonzero. The zeros, which are most, nearly all survive."""
        assert isinstance(latents, BitplaneLatents)
        before, again = latents.known_at(level), _coarser(self.arch, self.integers(rgb)[0], self.arch.levels, level)
        counted = (before != 0) | (again != 0)
        return float(np.mean(before[counted] == again[counted])) if counted.any() else 1.0

    def _no_hyper(self, height: int, width: int) -> np.ndarray:
        return np.empty((height, width, 0, self.arch.entropy.channels))


def _coarser(arch: BitplaneArchitecture, integers: np.ndarray, held: int, level: int) -> np.ndarray:
    """What `level` knows of the integers of the higher level `held`."""
    if level == held:
        return integers
    shifts, known = arch.schedule.shifts, arch.schedule.known[level - 1]
    return _shifted(integers, np.where(known, shifts[level - 1] - shifts[held - 1], 31))


def _shifted(integers: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Drops the last bits of the magnitudes."""
    return (np.abs(integers) >> bits) * np.sign(integers)
