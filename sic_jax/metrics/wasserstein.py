"""A loss on local deviations, after Wasserstein distortion (Qiu, Wagner, Ballé and Theis, 2024).

Unlike an error at each pixel, it prefers another sample of the right texture to a blur. It is no named metric.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import fft

from sic_jax.grids import space_to_depth

_CELL = 4
# The deviation that is too faint to see, for pixels in [0, 1].
_FAINT = 1 / 255


def of_bands(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """For pixels [B, H, W, 3]: how the energies of 4×4 frequencies differ over squares of 16, at two scales."""
    basis = np.kron(np.kron(*[fft.dct(np.eye(_CELL), norm="ortho")] * 2), fft.dct(np.eye(3), norm="ortho"))
    basis, total = basis[:, 3:].astype(np.float32), jnp.zeros(())
    for pixels in (pair := jnp.concatenate([original, decoded]), _pooled(pair, 2)):
        bands = space_to_depth(_whole(pixels, _CELL), _CELL) @ basis
        first, second = jnp.split((_pooled(jnp.square(bands), 4) + _FAINT**2) ** 0.25, 2)
        total += jnp.mean(jnp.square(first - second))
    return total


def _whole(x: jax.Array, side: int) -> jax.Array:
    return x[:, : x.shape[1] // side * side, : x.shape[2] // side * side]


def _pooled(x: jax.Array, side: int) -> jax.Array:
    batch, height, width, channels = (x := _whole(x, side)).shape
    return jnp.mean(x.reshape(batch, height // side, side, width // side, side, channels), axis=(2, 4))
