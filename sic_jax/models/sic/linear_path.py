"""A learned 16×16 block transform beside the Swin transforms, which makes minutes of training enough."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact.layout import STRIDE
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.initializers import normal

_BLOCK = 3 * STRIDE**2
# Bases are stored with entries near one, so that Adam's steps are small beside them.
_NORM = math.sqrt(_BLOCK)
# The first quantisation step, for orthonormal coefficients of pixels in [0, 1].
_FIRST_STEP = 0.15
_FIRST_DETAIL_GAIN = 0.1


class LinearPath(nn.Module):
    """The block transform, and the per-channel factors that keep its latents in range for the networks."""

    channels: int

    def setup(self) -> None:
        basis, per_channel = normal(1.0), (self.channels,)
        self.analysis = self.param("analysis", basis, (_BLOCK, self.channels))
        self.synthesis = self.param("synthesis", basis, (self.channels, _BLOCK))
        self.log_step = self.param("log_step", nn.initializers.constant(math.log(_FIRST_STEP)), per_channel)
        self.log_spread = self.param("log_spread", nn.initializers.zeros, per_channel)
        self.detail_gain = self.param("detail_gain", nn.initializers.constant(_FIRST_DETAIL_GAIN), per_channel)

    def spread(self) -> jax.Array:
        """[C]: the usual size of each latent channel. A block's mean is far larger than its fine detail."""
        return jnp.exp(self.log_spread)

    def analyse(self, pixels: jax.Array) -> jax.Array:
        """Pixels [B, 16h, 16w, 3], centred on zero, to latents [B, h, w, C]."""
        return space_to_depth(pixels, STRIDE) @ self.analysis * (jnp.exp(-self.log_step) / _NORM)

    def synthesise(self, latents: jax.Array) -> jax.Array:
        """The way back from `analyse`."""
        return depth_to_space(latents * (jnp.exp(self.log_step) / _NORM) @ self.synthesis, STRIDE)

    def damp_details(self, latents: jax.Array, sent: jax.Array) -> jax.Array:
        """Scales the channels that were sampled. At full size, a linear path would show them as noise."""
        return latents * jnp.where(sent, 1, self.detail_gain)


def principal_start(pixels: np.ndarray, channels: int) -> dict[str, np.ndarray]:
    """Starting parameters from the principal components of the blocks in uint8 pixels [N, H, W, 3]."""
    blocks = space_to_depth(pixels.astype(np.float32) / 255 - 0.5, STRIDE).reshape(-1, _BLOCK)
    variances, vectors = np.linalg.eigh((blocks.T @ blocks).astype(np.float64) / len(blocks))
    variances, vectors = variances[::-1][:channels], vectors[:, ::-1][:, :channels]
    # An eigenvector's sign is arbitrary; fix it, so that every machine starts alike.
    vectors = vectors * np.sign(np.cos(np.arange(_BLOCK)) @ vectors)
    basis = np.ascontiguousarray(vectors * _NORM, np.float32)
    log_spread = 0.5 * np.log(np.maximum(variances / _FIRST_STEP**2, 1))
    return {"analysis": basis, "synthesis": basis.T.copy(), "log_spread": log_spread.astype(np.float32)}
