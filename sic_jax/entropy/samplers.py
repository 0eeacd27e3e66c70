"""Samplers of the latents that a file lacks (SIC, Eq. 46). Training and decoding run the same module.

A sampler is a Flax module from `Known` and `Noise` to latents [B, h, w, C], of which the unsent channels are used.
All of its randomness must come from `Noise`, which a decoder draws from the generator that the format defines.
"""

from typing import NamedTuple, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact.fixed_point import ONE
from sic_jax.layers.convolution import Conv
from sic_jax.layers.dense import Dense
from sic_jax.layers.gradients import straight_through
from sic_jax.layers.resampling import join


class Known(NamedTuple):
    """What a decoder has. `level` is [B, 1, 1, 1], and the others are [B, h, w, C]."""

    latents: jax.Array  # Zero past the level.
    mean: jax.Array  # From h_s alone.
    scale: jax.Array
    size: jax.Array  # A guess at each missing latent's deviation, which needs no training.
    level: jax.Array


class Noise(NamedTuple):
    """Two independent draws for each latent, [B, h, w, C]."""

    quantile: jax.Array  # Uniform in [0, 1), with 24 bits.
    byte: jax.Array  # A whole number from 0 to 255.

    @classmethod
    def draw(cls, key: jax.Array, shape: tuple[int, ...]) -> Self:
        return cls(
            jax.random.uniform(key, shape), jnp.floor(256 * jax.random.uniform(jax.random.fold_in(key, 1), shape))
        )

    def uniform(self, limit: float) -> jax.Array:
        """In ±limit. It has 14 bits, so that its sum with a mean is exact in float32."""
        return (jnp.floor(self.quantile * 2**14) / 2**13 - 1) * limit

    def normal(self) -> jax.Array:
        """By the Box–Muller transform."""
        return jnp.sqrt(-2 * jnp.log(1 - self.quantile)) * jnp.cos((self.byte + 0.5) * (np.pi / 128))


class UniformSampler(nn.Module):
    """The paper's: round(mean + U(−limit, limit)), with a straight-through gradient."""

    limit: float = 2.0

    def __call__(self, known: Known, noise: Noise) -> jax.Array:
        return straight_through(jnp.floor(known.mean + noise.uniform(self.limit) + 0.5), known.mean)


class GaussianSampler(nn.Module):
    """Draws from the table under which a coder would send each latent, given h_s's mean and scale."""

    def __call__(self, known: Known, noise: Noise) -> jax.Array:
        # Distortion would shrink the scale to nothing, so only a likelihood may train it.
        mean, scale = jax.lax.stop_gradient((known.mean, known.scale))
        ladder, steps = tables.ladder(np.arange(tables.SCALES)), 2**tables.MEAN_BITS
        index = jnp.round(jnp.log(jnp.clip(scale, ladder[0], ladder[-1]) / ladder[0]) / np.log(ladder[1] / ladder[0]))
        coding = tables.gaussian_coding(np.zeros(tables.SCALES, int), np.arange(tables.SCALES))
        table, width = (_at(each, index) for each in (coding.row // steps, 2**coding.low_bits))
        position = jnp.floor((jnp.floor(jnp.round(mean * ONE) * (steps / ONE) + 0.5) + steps // 2) / width)
        centre = jnp.floor(position / steps)
        first = ((table - centre) * steps + position) * tables.ALPHABET
        frequencies = tables.gaussian_frequencies()
        starts, symbol = (np.cumsum(frequencies, axis=1) - frequencies).ravel() / 2**tables.PRECISION, 0 * first
        for half in (32, 16, 8, 4, 2, 1):
            symbol += half * (_at(starts, first + symbol + half) <= noise.quantile)
        distance = jnp.where(symbol == tables.ESCAPE, 0, symbol - tables.RADIUS)
        low_bits = noise.byte - width * jnp.floor(noise.byte / width)
        return straight_through((centre + distance) * width + low_bits, known.mean)


class LearnedSampler(nn.Module):
    """Unrounded noise, whose size a small network predicts from the sent latents and from h_s. The loss trains it."""

    width: int = 48

    @nn.compact
    def __call__(self, known: Known, noise: Noise) -> jax.Array:
        level = 0 * known.latents[..., :1] + jnp.log(known.level.astype(jnp.float32))
        # A decoder knows a scale only as that of the nearest table.
        scale = jnp.log1p(jnp.clip(known.scale, *tables.ladder(np.array([0, tables.SCALES - 1])).tolist()))
        x = join(jnp.log1p(abs(known.latents)), jnp.tanh(known.latents[..., :4] / 4), level, scale)
        x = Conv(self.width, 1, slope=0.1, name="input")(x)
        x += Conv(self.width, 3, 1, "edge", slope=0.1, name="neighbours")(x)
        gain = Dense(known.latents.shape[-1], kernel_init=nn.initializers.zeros, name="output")(x)
        return known.size * 2 * jax.nn.sigmoid(gain - 1.5) * noise.uniform(3**0.5)


def _at(table: np.ndarray, index: jax.Array) -> jax.Array:
    return jnp.asarray(table, jnp.float32)[index.astype(jnp.int32)]
