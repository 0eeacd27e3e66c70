"""The fixed-rate codecs' files: one level, and nothing sampled."""

import numpy as np

from sic_jax.contracts.scheme import Latents, Rendering
from sic_jax.models.transform_coder import TransformScheme


class BaselineScheme(TransformScheme):
    def render(self, latents: Latents, wanted: Rendering) -> np.ndarray:
        return self.coder.draw(lambda part: self.run("synthesise", part), wanted, latents.y_hat)
