"""SIC's files: the first levels are sent, and the others sampled."""

import numpy as np

from sic_jax.coding.exact.details import detail_noise
from sic_jax.coding.exact.latent_coding import rounded
from sic_jax.coding.runtime.tiling import Footprint, tiled
from sic_jax.contracts.scheme import Latents, Rendering
from sic_jax.grids import STRIDE
from sic_jax.models.transform_coder import TransformScheme

# How far, in latents, a sampler may look.
SAMPLERS_REACH = 8


class SicScheme(TransformScheme):
    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        """One member of the synset: the levels past the wanted one are sampled."""
        y_hat, level = self.member(latents, wanted.level, wanted.seed), np.array(wanted.level, np.int32)
        return self.coder.draw(lambda part: self.run("synthesise", part, level), wanted, y_hat)

    def member(self, latents: Latents, level: int, seed: int) -> np.ndarray:
        """float32 [h, w, C]: the first levels' latents, then sampled details."""
        assert latents.hyper is not None
        sent, size = self.arch.bounds[level], latents.y_hat.shape[:2]
        if level == self.arch.levels:
            return latents.y_hat
        y_hat = np.pad(latents.y_hat[..., :sent], [(0, 0), (0, 0), (0, self.arch.channels - sent)])
        noise = detail_noise(seed, size[0], size[1], self.arch.channels, sent)
        inputs = y_hat, *self.coder.exact.as_floats(latents.hyper), *noise

        def sample(*parts: np.ndarray) -> np.ndarray:
            return self.run("sample", *parts, np.array(level, np.int32))

        return tiled(sample, Footprint(SAMPLERS_REACH, 1, self.arch.channels / STRIDE), (size[0], size[1]), *inputs)

    def integers(self, rgb: np.ndarray) -> np.ndarray:
        """The y that `encode` would store."""
        return rounded(self.coder.analyse(rgb))

    def idempotence(self, rgb: np.ndarray, latents: Latents, level: int) -> float:
        """The share of the first levels' latents that encoding this picture would give again."""
        return float(np.mean((self.integers(rgb) == latents.y)[..., : self.arch.bounds[level]]))

    def program_for(self, scale: int, realism: float) -> str:
        return "synthesise"

    def is_random(self, level: int, realism: float) -> bool:
        return level < self.arch.levels and self.arch.sampler != "mean"
