"""The codecs that send z and then y under a Gaussian entropy model: SIC and the baselines."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import flax.linen as nn
import numpy as np

from sic_jax import images
from sic_jax.codec.details import sample_details
from sic_jax.codec.exact_model import ExactModel
from sic_jax.codec.fixed_point import ONE, Tensors
from sic_jax.codec.latent_coding import LatentCoder, rounded
from sic_jax.codec.runner import Runner, for_any_size
from sic_jax.codec.scheme import Latents, Rendering, Side
from sic_jax.codec.tiling import tiled
from sic_jax.models.architecture import STRIDE, Params, SicArchitecture
from sic_jax.models.baseline import Baseline, BaselineArchitecture
from sic_jax.models.sic import Sic


def latent_size(height: int, width: int) -> tuple[int, int]:
    return -(-height // STRIDE), -(-width // STRIDE)


def padded(rgb: np.ndarray) -> np.ndarray:
    """The picture with its edges repeated up to a multiple of 16."""
    return np.pad(rgb, [(0, -size % STRIDE) for size in rgb.shape[:2]] + [(0, 0)], "edge")


class TransformCoder:
    """Pixels to chunks, chunks to latents, and latents to pixels, for a network and its exact entropy model."""

    def __init__(self, network: nn.Module, params: Params, arch: Any, tensors: Tensors) -> None:
        self.run, self._compiled = for_any_size(network, {"params": params}), Runner(network, {"params": params})
        self.exact, self._footprint = ExactModel(arch.entropy, tensors), arch.footprint
        self._coder = LatentCoder(self.exact)

    def analyse(self, rgb: np.ndarray, *condition: np.ndarray) -> np.ndarray:
        """y before rounding."""

        def transform(pixels: np.ndarray, *condition: np.ndarray) -> np.ndarray:
            return self.run("analyse", pixels / np.float32(255), *condition)

        return tiled(transform, self._footprint, latent_size(*rgb.shape[:2]), padded(rgb), *condition)

    def draw(self, transform: Callable[..., np.ndarray], wanted: Rendering, *maps: np.ndarray) -> np.ndarray:
        """uint8 pixels, from a transform of `maps` to float pixels."""
        size = latent_size(wanted.height, wanted.width)
        pixels = tiled(lambda *parts: images.to_uint8(transform(*parts)), self._footprint, size, *maps)
        return pixels[: wanted.height, : wanted.width]

    def estimate_bits(self, latents: Latents) -> np.ndarray:
        return self._compiled("level_bits", latents.y_hat, latents.z_hat)

    def write(self, y: np.ndarray, hyper_side: np.ndarray | None = None) -> Iterator[bytes]:
        """Yields z's chunk, then each level's."""
        z = rounded(self.run("summarise", y) - self.exact.z_offsets / ONE)
        yield self._coder.encode_z(z)
        yield from self._coder.encode_y(y, self.exact.hyper(z, y.shape[0], y.shape[1], hyper_side))

    def read(
        self, base: bytes, chunks: Sequence[bytes], height: int, width: int, hyper_side: np.ndarray | None = None
    ) -> Latents:
        size = latent_size(height, width)
        z = self._coder.decode_z(base, *size)
        hyper = self.exact.hyper(z, *size, hyper_side)
        y, y_hat = self._coder.decode_y(chunks, hyper)
        z_hat = (z + self.exact.z_offsets / ONE).astype(np.float32)
        return Latents(y, y_hat, 8 * sum(map(len, (base, *chunks))), z_hat=z_hat, hyper=hyper)


class _WithoutSide:
    _coder: TransformCoder

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        return self._coder.write(self._coder.analyse(rgb))

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        return self._coder.read(base, chunks, height, width)

    def estimate_bits(self, latents: Latents) -> np.ndarray:
        return self._coder.estimate_bits(latents)


class BaselineScheme(_WithoutSide):
    def __init__(self, arch: BaselineArchitecture, params: Params, tensors: Tensors) -> None:
        self._coder = TransformCoder(Baseline(arch), params, arch, tensors)

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        return self._coder.draw(lambda part: self._coder.run("synthesise", part), wanted, latents.y_hat)


class SicScheme(_WithoutSide):
    def __init__(self, arch: SicArchitecture, params: Params, tensors: Tensors) -> None:
        self._arch, self._coder = arch, TransformCoder(Sic(arch), params, arch, tensors)

    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        """One member of the synset: the levels past the wanted one are sampled."""
        assert latents.hyper is not None
        sent = self._arch.bounds[wanted.level]
        details = sample_details(self._coder.exact, self._arch.sampler, latents.hyper, sent, wanted.seed)
        y_hat = np.concatenate([latents.y_hat[..., :sent], details], axis=-1, dtype=np.float32)
        level = np.array(wanted.level, np.int32)
        return self._coder.draw(lambda part: self._coder.run("synthesise", part, level), wanted, y_hat)

    def integers(self, rgb: np.ndarray) -> np.ndarray:
        """The y that `encode` would store."""
        return rounded(self._coder.analyse(rgb))

    def idempotence(self, rgb: np.ndarray, latents: Latents, level: int) -> float:
        """The share of the first levels' latents that encoding this picture would give again."""
        return float(np.mean((self.integers(rgb) == latents.y)[..., : self._arch.bounds[level]]))
