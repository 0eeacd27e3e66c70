"""SIC's per-level conditional discriminator (Appendix D.1)."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact.layout import STRIDE
from sic_jax.grids import depth_to_space, enlarge
from sic_jax.layers.batching import over_members
from sic_jax.layers.convolution import convolve
from sic_jax.layers.dense import Dense
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.resampling import fine_detail, join, pad
from sic_jax.layers.spectral import SpectralConv

_LEAKY_SLOPE = 0.2
_DETAIL_GAIN = 4.0
_FEATURE_GAIN = 4.0


class Discriminator(nn.Module):
    """Logits [B, N, H/16, W/16] that pictures [B, N, H, W, 3] are real, given latents [B, H/16, W/16, C].

    Each level has its own condition branch, and `level` may be [B]. The caller zeroes the channels past the level.
    A picture may have more channels after its colours, such as those of `with_details`.
    """

    levels: int
    widths: tuple[int, ...] = (64, 128, 256, 512)
    condition_channels: int = 12
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, pictures: jax.Array, latents: jax.Array, level: jax.Array | int) -> jax.Array:
        condition = enlarge(self._condition(latents, level), STRIDE)
        condition = jnp.broadcast_to(condition[:, None], (*pictures.shape[:-1], self.condition_channels))

        def trunk(x: jax.Array) -> jax.Array:
            for index, width in enumerate(self.widths):
                x = nn.leaky_relu(SpectralConv(width, 4, 2, name=f"trunk_{index}")(x), _LEAKY_SLOPE)
            return Dense(1, name="logit")(x.astype(jnp.float32))[..., 0]

        return over_members(trunk, join(2 * pictures[..., :3] - 1, pictures[..., 3:], condition).astype(self.dtype))

    @nn.nowrap
    def _condition(self, latents: jax.Array, level: jax.Array | int) -> jax.Array:
        shape = (self.levels, 3, 3, latents.shape[-1], self.condition_channels)
        kernels = self.param("condition_kernel", fan_in(self.levels), shape)
        biases = self.param("condition_bias", nn.initializers.zeros, (self.levels, self.condition_channels))
        if jnp.ndim(level):
            padded, (height, width) = pad(latents, [(1, 1)] * 2, "constant"), latents.shape[1:3]
            windows = join(
                *(padded[:, row : row + height, column : column + width] for row, column in np.ndindex(3, 3))
            )
            sums = jnp.einsum("bhwi,bio->bhwo", windows, kernels.reshape(self.levels, -1, shape[-1])[level - 1])
        else:
            sums = convolve(latents, kernels[level - 1])
        return nn.leaky_relu(sums + biases[level - 1][..., None, None, :], _LEAKY_SLOPE)


class FeatureDiscriminator(Discriminator):
    """Judges ResNet-18's four maps [B, N, h, w, C] in place of pixels, each by itself: logits [B, N, H/16, W/16, 4].

    On a pretrained network's features, a discriminator is of use after far fewer steps (Sauer et al., 2021).
    `widths` are those at each map's resolution.
    """

    @nn.compact
    def __call__(self, pictures: Any, latents: jax.Array, level: jax.Array | int) -> jax.Array:
        condition = self._condition(latents, level).repeat(pictures[0].shape[1], axis=0).astype(self.dtype)

        def head(first: int, x: jax.Array) -> jax.Array:
            x = _FEATURE_GAIN * jnp.log1p(x).astype(self.dtype)
            for index in range(first, len(self.widths)):
                size, stride = (1, 1) if index == first else (4, 2)
                x = SpectralConv(self.widths[index], size, stride, name=f"head_{first}_{index}")(x)
                x = nn.leaky_relu(x, _LEAKY_SLOPE)
            x = SpectralConv(self.widths[-1], 3, name=f"mix_{first}")(join(x, condition))
            return Dense(1, name=f"logit_{first}")(nn.leaky_relu(x, _LEAKY_SLOPE).astype(jnp.float32))

        return join(*(over_members(functools.partial(head, first), x) for first, x in enumerate(pictures)))


def with_details(pictures: jax.Array, base: jax.Array, unit: jax.Array) -> jax.Array:
    """[B, N, H, W, 9]: pictures, what they add to `base` [B, H, W, 3], and their finest detail, in `unit`s.

    Spectral normalisation bounds a logit's change by the input's, so differences of a few grey levels need this gain.
    """
    fine = over_members(lambda rows: depth_to_space(convolve(rows, fine_detail(), 2, "edge"), 2), pictures)
    details = _DETAIL_GAIN * join(pictures - base[:, None], 2 * fine) / unit[:, None]
    return join(pictures, 2 * details * (1 + jnp.square(details)) ** -0.375)
