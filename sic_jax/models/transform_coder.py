"""Sending z and then y under a Gaussian entropy model, which several families do.

The architecture has `entropy` and `footprint`, and the networks have the programs "analyse" and "summarise".
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sic_jax.coding.exact.entropy_model import ExactModel
from sic_jax.coding.exact.fixed_point import ONE, Tensors
from sic_jax.coding.exact.latent_coding import LatentCoder, rounded
from sic_jax.coding.exact.layout import latent_size
from sic_jax.coding.runtime.tiling import padded, tiled, tiled_window
from sic_jax.contracts.scheme import Latents, Rendering, Run, Scheme, Side
from sic_jax.pictures import images


class TransformCoder:
    """Pixels to chunks, chunks to latents, and latents to pixels, for a network and its exact entropy model."""

    def __init__(self, arch: Any, tensors: Tensors, run: Run) -> None:
        self._run = run
        self.exact, self._footprint = ExactModel(arch.entropy, tensors), arch.footprint
        self._coder = LatentCoder(self.exact)

    def analyse(self, rgb: np.ndarray, *condition: np.ndarray) -> np.ndarray:
        """y before rounding."""

        def transform(pixels: np.ndarray, *condition: np.ndarray) -> np.ndarray:
            return self._run("analyse", pixels / np.float32(255), *condition)

        return tiled(transform, self._footprint, latent_size(*rgb.shape[:2]), padded(rgb), *condition)

    def draw(self, transform: Callable[..., np.ndarray], wanted: Rendering, *maps: np.ndarray) -> np.ndarray:
        """The uint8 pixels of the wanted window, from a transform of `maps` to float pixels."""

        def pixels(*parts: np.ndarray) -> np.ndarray:
            return images.to_uint8(transform(*parts))

        return tiled_window(pixels, self._footprint, (wanted.height, wanted.width), wanted.window, *maps)

    def write(self, y: np.ndarray, hyper_side: np.ndarray | None = None) -> Iterator[bytes]:
        """Yields z's chunk, then each level's."""
        z = rounded(self._run("summarise", y) - self.exact.z_offsets / ONE)
        yield self._coder.encode_z(z)
        yield from self._coder.encode_y(y, self.exact.hyper(z, y.shape[0], y.shape[1], hyper_side))

    def check_room(self, base: bytes, height: int, width: int) -> None:
        """Refuses a base chunk that is too short for a picture of this size."""
        self._coder.check_room(base, *latent_size(height, width))

    def read(
        self, base: bytes, chunks: Sequence[bytes], height: int, width: int, hyper_side: np.ndarray | None = None
    ) -> Latents:
        size = latent_size(height, width)
        z = self._coder.decode_z(base, *size)
        hyper = self.exact.hyper(z, *size, hyper_side)
        y, y_hat = self._coder.decode_y(chunks, hyper)
        z_hat = (z + self.exact.z_offsets / ONE).astype(np.float32)
        return Latents(y, y_hat, 8 * sum(map(len, (base, *chunks))), z_hat=z_hat, hyper=hyper)

    def bit_map(self, latents: Latents) -> np.ndarray:
        """[h, w]: what the range coder spends at each place."""
        assert latents.z_hat is not None and latents.hyper is not None
        return self._coder.bits(latents.y, rounded(latents.z_hat - self.exact.z_offsets / ONE), latents.hyper)


class TransformScheme(Scheme):
    """All but `render`, for a codec without side information. It also has the program "level_bits"."""

    crops = True  # A subclass renders with `coder.draw`.

    def __init__(self, arch: Any, tensors: Tensors, run: Run) -> None:
        super().__init__(arch, tensors, run)
        self.coder = TransformCoder(arch, tensors, run)

    def encode(self, rgb: np.ndarray, side: Side) -> Iterator[bytes]:
        return self.coder.write(self.coder.analyse(rgb))

    def decode(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> Latents:
        return self.coder.read(base, chunks, height, width)

    def bit_map(self, base: bytes, chunks: Sequence[bytes], height: int, width: int) -> np.ndarray:
        return self.coder.bit_map(self.decode(base, chunks, height, width))

    def estimate_bits(self, latents: Latents) -> np.ndarray:
        assert latents.z_hat is not None
        return self.run("level_bits", latents.y_hat, latents.z_hat)
