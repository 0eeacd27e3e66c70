"""SIC's files: the first levels are sent, and the others sampled."""

import numpy as np

from sic_jax.coding.exact.details import sample_details
from sic_jax.coding.exact.latent_coding import rounded
from sic_jax.contracts.scheme import Latents, Rendering
from sic_jax.models.transform_coder import TransformScheme


class SicScheme(TransformScheme):
    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        """One member of the synset: the levels past the wanted one are sampled."""
        assert latents.hyper is not None
        sent = self.arch.bounds[wanted.level]
        details = sample_details(self.coder.exact, self.arch.sampler, latents.hyper, sent, wanted.seed)
        y_hat = np.concatenate([latents.y_hat[..., :sent], details], axis=-1, dtype=np.float32)
        level = np.array(wanted.level, np.int32)
        return self.coder.draw(lambda part: self.run("synthesise", part, level), wanted, y_hat)

    def integers(self, rgb: np.ndarray) -> np.ndarray:
        """The y that `encode` would store."""
        return rounded(self.coder.analyse(rgb))

    def idempotence(self, rgb: np.ndarray, latents: Latents, level: int) -> float:
        """The share of the first levels' latents that encoding this picture would give again."""
        return float(np.mean((self.integers(rgb) == latents.y)[..., : self.arch.bounds[level]]))

    def is_random(self, level: int, realism: float) -> bool:
        return level < self.arch.levels and self.arch.sampler != "mean"
