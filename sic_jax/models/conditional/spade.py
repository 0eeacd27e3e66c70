"""g₂ for segmentation maps: the generator of OASIS (Sushko et al., 2021), made of SPADE blocks (Park et al., 2019)."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.coding.exact.layout import STRIDE
from sic_jax.grids import depth_to_space, enlarge, space_to_depth
from sic_jax.layers.activations import rectify
from sic_jax.layers.convolution import Conv
from sic_jax.layers.resampling import join, pad
from sic_jax.models.conditional.architecture import DOUBLINGS
from sic_jax.models.conditional.network import batch_norm

_LEAKY_SLOPE = 0.2
# The unit of the change to g₁'s picture.
_CHANGE = 0.25


class SpadeGenerator(nn.Module):
    """Starts at M's resolution, and doubles it before each of the last four blocks, but never before the first.

    The output is added to g₁'s picture. With under five blocks, a pixel shuffle reaches the full resolution.

    OASIS's noise is one vector [B, N]. Where the classes and g₁'s picture are flat, the only texture that convolutions
    can make from that is a periodic one. With `pixel_noise`, the noise is [B, H, W, N] and all enlarging interpolates,
    so no layer treats a pixel by its place in a grid. The change to g₁'s picture then has no limit.
    """

    widths: tuple[int, ...]
    spade_width: int
    train: bool
    pixel_noise: bool = False

    @nn.compact
    def __call__(self, code: jax.Array, side: jax.Array, base: jax.Array, noise: jax.Array) -> jax.Array:
        larger = _interpolated if self.pixel_noise else enlarge

        def guide(step: int) -> jax.Array:
            """Y, g₁'s picture and the noise, with a position for every `step` pixels."""
            classes = _mean_pool(side, 2) if step == STRIDE else larger(side, STRIDE // 2 // step)
            if self.pixel_noise:
                draws = step * _mean_pool(noise, step)  # The factor keeps its variance.
            else:
                draws = jnp.broadcast_to(noise[:, None, None], (*classes.shape[:3], noise.shape[-1]))
            return join(classes, _mean_pool(4 * base - 2, step), draws)

        step = STRIDE
        x = Conv(self.widths[0], 3, name="input")(join(code, guide(step)))
        for index, width in enumerate(self.widths):
            if index >= max(len(self.widths) - DOUBLINGS, 1):
                x, step = larger(x, 2), step // 2
            x = _Block(width, self.spade_width, self.train, name=f"block_{index}")(x, guide(step))
        if self.pixel_noise:
            x = larger(x, step)
            x += Conv(x.shape[-1], 1, name="grain_gain")(x) * Conv(x.shape[-1], 1, name="grain")(noise)
            return base + _CHANGE * Conv(3, 3, variance=1e-3, name="output")(rectify(x, _LEAKY_SLOPE))
        change = Conv(3 * step**2, 3, variance=1e-3, name="output")(rectify(x, _LEAKY_SLOPE))
        return base + _CHANGE * jnp.tanh(depth_to_space(change, step))


class _Block(nn.Module):
    width: int
    spade_width: int
    train: bool

    @nn.compact
    def __call__(self, x: jax.Array, guide: jax.Array) -> jax.Array:
        def spade(x: jax.Array, name: str) -> jax.Array:
            hidden = Conv(self.spade_width, 3, slope=0, name=f"{name}_hidden")(guide)
            both = Conv(2 * x.shape[-1], 3, variance=0.1, name=f"{name}_affine")(hidden)
            gain, shift = jnp.split(both, 2, axis=-1)
            return batch_norm(self.train, f"{name}_norm", affine=False)(x) * (1 + gain) + shift

        inner = x
        for index, width in enumerate((min(x.shape[-1], self.width), self.width)):
            inner = Conv(width, 3, name=f"layer_{index}")(rectify(spade(inner, f"spade_{index}"), _LEAKY_SLOPE))
        return inner + (x if x.shape[-1] == self.width else Conv(self.width, 1, name="skip")(spade(x, "spade_skip")))


def _mean_pool(x: jax.Array, factor: int) -> jax.Array:
    blocks = space_to_depth(x, factor)
    return blocks.reshape(*blocks.shape[:3], factor**2, -1).mean(axis=3)


def _interpolated(x: jax.Array, factor: int) -> jax.Array:
    """Enlarges by a power of two, doubling bilinearly each time."""
    for _ in range(factor.bit_length() - 1):
        x = pad(enlarge(x, 2), [(1, 1)] * 2, "edge")
        for axis in (1, 2):
            before, at, after = (jax.lax.slice_in_dim(x, i, x.shape[axis] - 2 + i, axis=axis) for i in range(3))
            x = (before + 2 * at + after) / 4
    return x
