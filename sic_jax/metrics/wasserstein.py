"""Losses on local statistics, after Wasserstein distortion (Qiu, Wagner, Ballé and Theis, 2024).

Unlike an error at each pixel, they prefer another sample of the right texture to a blur. They are no named metrics.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft

from sic_jax.grids import space_to_depth

_CELL = 4
# The deviation that is too faint to see, for pixels in [0, 1].
_FAINT = 1 / 255
# A channel counts as having at least this share of its layer's mean energy.
_QUIET = 0.1


def of_bands(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """For pixels [B, H, W, 3]: how the energies of 4×4 frequencies differ over squares of 16, at two scales."""
    basis = np.kron(np.kron(*[fft.dct(np.eye(_CELL), norm="ortho")] * 2), fft.dct(np.eye(3), norm="ortho"))
    basis, total = basis[:, 3:].astype(np.float32), jnp.zeros(())
    for pixels in (pair := jnp.concatenate([original, decoded]), _pooled(pair, 2)):
        bands = space_to_depth(_whole(pixels, _CELL), _CELL) @ basis
        first, second = jnp.split((_pooled(jnp.square(bands), 4) + _FAINT**2) ** 0.25, 2)
        total += jnp.mean(jnp.square(first - second))
    return total


def of_halos(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """For pixels [B, H, W, 3]: how much rougher squares of 4 have become, relatively. Smoother ones cost nothing.

    The other losses pool over wider squares, so they let an edge's texture spill into the sky beside it.
    """
    x = jnp.concatenate([original, decoded]) @ jnp.array([[0.3], [0.6], [0.1]])
    laplacian = 4 * x[:, 1:-1, 1:-1] - x[:, 2:, 1:-1] - x[:, :-2, 1:-1] - x[:, 1:-1, 2:] - x[:, 1:-1, :-2]
    first, second = jnp.split(jnp.log(_pooled(jnp.square(laplacian), _CELL) + (3 * _FAINT) ** 2), 2)
    return jnp.mean(jnp.square(jax.nn.relu(second - first)))


def of_features(original: Sequence[jax.Array], decoded: Sequence[jax.Array]) -> jax.Array:
    """For a network's maps [B, h, w, C]: how each channel's mean and deviation differ in each quarter, relatively."""
    total = jnp.zeros(())
    for pair in zip(original, decoded, strict=True):
        first, second = map(_moments, pair)
        energy = jax.lax.stop_gradient(jnp.sum(first**2 + second**2, axis=0))
        total += jnp.mean(jnp.sum(jnp.square(first - second), axis=0) / (energy + _QUIET * jnp.mean(energy)))
    return total


def _moments(x: jax.Array) -> jax.Array:
    batch, height, width, channels = (x := _whole(x, 2)).shape
    x = x.reshape(batch, 2, height // 2, 2, width // 2, channels)
    mean, power = jnp.mean(x, axis=(2, 4)), jnp.mean(jnp.square(x), axis=(2, 4))
    return jnp.stack([mean, jnp.sqrt(jnp.maximum(power - mean**2, 0) + 1e-4)])


def _whole(x: jax.Array, side: int) -> jax.Array:
    return x[:, : x.shape[1] // side * side, : x.shape[2] // side * side]


def _pooled(x: jax.Array, side: int) -> jax.Array:
    batch, height, width, channels = (x := _whole(x, side)).shape
    return jnp.mean(x.reshape(batch, height // side, side, width // side, side, channels), axis=(2, 4))
