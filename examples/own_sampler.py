"""SIC with another sampler for the levels that a file lacks. Training and decoding both run it.

    sic train --config=examples/own_sampler.py:tiny --workdir=runs/sampler
    sic compress photo.jpg photo.sic --level 2 --model runs/sampler --plugin examples/own_sampler.py
    sic decompress photo.sic photo.png --model runs/sampler --plugin examples/own_sampler.py

It has the presets of `sic`. --config.init_from takes a plain SIC model of the same sizes, to start from.
"""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax import entropy, plugins, training
from sic_jax.models import sic

PRESETS = ("small", "paper", "mini", "tiny")


class LaplaceSampler(nn.Module):
    """Laplace noise about the hyperprior's mean: most details are small, and a few are large."""

    temperature: float

    def __call__(self, known: entropy.Known, noise: entropy.Noise) -> jax.Array:
        sign = jnp.where(noise.byte < 128, -1.0, 1.0)
        return known.mean - self.temperature * sign * jnp.log(1 - noise.quantile)


@dataclasses.dataclass(frozen=True)
class Architecture(sic.SicArchitecture):
    kind = "own_sampler"

    temperature: float = 1.0  # --config.model.temperature


class Network(sic.Sic):
    @nn.nowrap
    def new_sampler(self) -> nn.Module:
        return LaplaceSampler(self.arch.temperature)


class Networks(sic.SicNetworks):
    module = Network


plugins.register_variant(Architecture, Networks)


def get_config(preset: str = "small") -> dict:
    return training.get_config(f"sic:{preset}") | {"objective": "own_sampler"}
