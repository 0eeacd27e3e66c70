"""The parts of adaptive bit-plane SIC as functions of one tree of parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.contracts.architecture import Params
from sic_jax.layers.convolution import times
from sic_jax.models.photo import estimate, transform
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import LONGEST
from sic_jax.models.photo.blocks import Known
from sic_jax.models.photo.context import Context, Floats
from sic_jax.models.photo.decoder import Decoder
from sic_jax.models.photo.texture import Texture


class Parts(NamedTuple):
    """Pixels are [B, 8h, 8w, 3] in [0, 1], and coefficients [B, h, w, 192] with their means before the wavelet."""

    arch: AdaptiveArchitecture
    params: Params

    def analyse(self, pixels: jax.Array) -> jax.Array:
        return self._lifting("subtract", transform.to_blocks(self.params["matrices"], pixels - 0.5))

    def draw(self, coefficients: jax.Array) -> jax.Array:
        """The inverse of `analyse`."""
        return transform.to_pixels(self.params["matrices"], self._lifting("restore", coefficients)) + 0.5

    def preview(self, coefficients: jax.Array, scale: int) -> jax.Array:
        """[B, 8h / scale, 8w / scale, 3]: the means of `draw`'s cells, without the lifting of finer frequencies."""
        blocks = self._lifting("restore", coefficients, self.arch.lifting_steps_for(scale))
        pixels = transform.to_pixels(self.params["matrices"], blocks)
        batch, height, width, _ = pixels.shape
        mean = np.full((1, scale), 1 / scale, np.float32)
        rows = jnp.asarray(mean) @ pixels.reshape(batch, height // scale, scale, -1)
        return times(rows.reshape(batch, height // scale, width // scale, -1), np.kron(mean.T, np.eye(3))) + 0.5

    def split_means(self, coefficients: jax.Array, inverse: bool = False) -> jax.Array:
        """The wavelet, or its inverse."""
        return transform.transform_means(coefficients, self.high_bands, inverse)

    def high_bands(self, low: jax.Array) -> jax.Array:
        return transform.WaveletPredictor(self.arch).apply({"params": self.params["wavelet"]}, low)  # type: ignore[return-value]

    def synthesise(self, values: jax.Array, known: Known) -> jax.Array:
        return Decoder(self.arch).apply({"params": self.params["decoder"]}, values, known, self.draw)  # type: ignore[return-value]

    def texture(self, picture: jax.Array, noise: jax.Array, known: Known, realism: jax.Array | float = 1) -> jax.Array:
        return Texture(self.arch).apply({"params": self.params["texture"]}, picture, noise, known, realism)  # type: ignore[return-value]

    def context(self, number: jax.Array) -> Context:
        return Context(self.arch, Floats(self.params["context"]), number)

    def shifts_before(self, activity_map: jax.Array, magnitudes: jax.Array, number: jax.Array) -> jax.Array:
        """Runs the policy through the earlier passes. It has no gradient."""
        fixed, magnitudes = jax.lax.stop_gradient((self.params, magnitudes))

        def one_pass(each: jax.Array, shifts: jax.Array) -> jax.Array:
            return estimate.ask(Parts(self.arch, fixed).context(each), activity_map, magnitudes, shifts)[1]

        return jax.lax.fori_loop(0, number, one_pass, jnp.full_like(magnitudes, LONGEST))

    def level_bits(self, activity_map: jax.Array, magnitudes: jax.Array) -> jax.Array:
        """[L]: the estimate for the first l levels."""

        def one_pass(before: jax.Array, number: jax.Array) -> tuple[jax.Array, jax.Array]:
            _, after = estimate.ask(self.context(number), activity_map, magnitudes, before)
            bits = estimate.bits(self.context(number), self.params["curves"], activity_map, magnitudes, before, after)
            return after, jnp.sum(bits * (after < before))

        _, bits = jax.lax.scan(one_pass, jnp.full_like(magnitudes, LONGEST), jnp.arange(self.arch.passes))
        return jnp.cumsum(bits)[self.arch.first_passes - 1 :]

    def _lifting(self, method: str, *inputs: jax.Array | int) -> jax.Array:
        return transform.Lifting(self.arch).apply({"params": self.params.get("lifting", {})}, *inputs, method=method)  # type: ignore[return-value]
