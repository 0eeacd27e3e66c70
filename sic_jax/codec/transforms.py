"""The float half of the codec: 8-bit pictures of any size to integer latents, and back."""

import functools
from typing import Any

import jax
import numpy as np

from sic_jax import compilation, images
from sic_jax.codec.latent_coding import LARGEST_LATENT
from sic_jax.errors import SicError
from sic_jax.models.architecture import STRIDE, SicArchitecture
from sic_jax.models.sic import Params, Sic


def latent_size(height: int, width: int) -> tuple[int, int]:
    return -(-height // STRIDE), -(-width // STRIDE)


class Transforms:
    """Runs the Flax network on one picture at a time."""

    def __init__(self, arch: SicArchitecture, params: Params) -> None:
        self._arch, self._params = arch, jax.device_put(params)

    def analyse(self, rgb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """uint8 [H, W, 3] to int32 y and z. The picture's edges are repeated up to a multiple of 16."""
        padding = [(0, -size % STRIDE) for size in rgb.shape[:2]] + [(0, 0)]
        y, z = (
            np.clip(np.rint(latent[0]), -LARGEST_LATENT, LARGEST_LATENT).astype(np.int32)
            for latent in self._run("encode", np.pad(rgb, padding, "edge")[None] / np.float32(255))
        )
        return y, z

    def synthesise(self, latents: np.ndarray, level: int) -> np.ndarray:
        """Integer latents [h, w, C], sent up to `level` and sampled after it, to uint8 [16h, 16w, 3]."""
        return images.to_uint8(self._run("synthesise", latents[None].astype(np.float32), level)[0])

    def estimate_bits(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """[L]: the float model's estimate for z and the first l levels of y."""
        latents = (y[None].astype(np.float32), z[None].astype(np.float32))
        rates = self._run("rates", *latents, *latents)
        return rates.z_bits[0] + np.cumsum(rates.level_bits[0], dtype=np.float64)

    def _run(self, method: str, *inputs: Any) -> Any:
        outputs = jax.device_get(_compiled(self._arch, method)(self._params, *inputs))
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(outputs)):
            raise SicError("the model produced values that are not finite; its weights are unusable")
        return outputs


@functools.cache
def _compiled(arch: SicArchitecture, method: str) -> Any:
    def run(params: Params, *inputs: jax.Array) -> Any:
        # Accelerators multiply float32 at lower precision by default, which would move pixels by more than 1.
        with jax.default_matmul_precision("highest"):
            return Sic(arch).apply({"params": params}, *inputs, method=method)

    return compilation.jit(run)
