"""The distortion that training and the encoder's search both lower (docs/reference/photo-2.md)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from sic_jax.contracts.settings import stretched
from sic_jax.grids import space_to_depth
from sic_jax.metrics import ssimulacra
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import OCTAVE
from sic_jax.models.photo.settings import AdaptiveLoss


def mean_errors(pixels: jax.Array, pictures: jax.Array) -> jax.Array:
    """[N], of a batch as one picture: the MSE, `cubed_peaks`, then SSIMULACRA2's moments. All are means over pixels."""
    errors, moments = pictures - pixels, jnp.mean(ssimulacra.loss_moments(pixels, pictures), axis=0)
    return jnp.append(jnp.stack([jnp.mean(jnp.square(errors)), cubed_peaks(errors)]), moments)


def cubed_peaks(errors: jax.Array) -> jax.Array:
    """The peak error's cube: the mean cube, over squares of 8 pixels, of the MSE in brightness at half resolution."""
    halved = jnp.mean(space_to_depth(errors, 2), axis=-1, keepdims=True)
    squares = jnp.mean(space_to_depth(jnp.square(halved), 4), axis=-1)
    return jnp.mean((squares + 1e-9) ** 3)


class Distortion(NamedTuple):
    """Of the picture after one pass. `errors` are from `mean_errors`."""

    arch: AdaptiveArchitecture
    settings: AdaptiveLoss
    number: jax.Array

    def value(self, errors: jax.Array) -> jax.Array:
        seen = jnp.log(ssimulacra.error_of(errors[2:].reshape(-1, 6)) + 0.3)
        return jnp.log(errors[0] + 1e-9) + self._weight * (seen + self.settings.peak_weight / 3 * jnp.log(errors[1]))

    def scale(self, errors: jax.Array, number: jax.Array) -> jax.Array:
        """Times this, the value is about a pixel's squared error in steps of pass `number`. A bit is worth 1/4."""
        slope = 1 + (1.5 + self.settings.peak_weight) * self._weight
        return 3 * jax.lax.stop_gradient(errors[0]) / slope / step_size(self.arch, number) ** 2

    @property
    def _weight(self) -> jax.Array:
        return jnp.asarray(stretched([self.settings.ssimulacra2_weights], self.arch.passes))[0, self.number]


def step_size(arch: AdaptiveArchitecture, number: jax.Array) -> jax.Array:
    """A pass's own step, for pixels in [0, 1]."""
    return jnp.exp2(jnp.asarray(arch.steps)[number] / OCTAVE) / 255
