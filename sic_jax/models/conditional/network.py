"""What the two conditional codecs of Xu et al. share. Their parameters are Flax variables for `codec` and `generator`.

A codec has `__call__` for training, and `analyse`, `quantise` and `synthesise` for coding. A generator maps the code M,
the side information Y, g₁'s picture and noise to a picture. That picture follows from M and Y, so reading it tells g₂
nothing new; it saves g₂ from learning g₁ again.
"""

import abc
from typing import NamedTuple

import flax.linen as nn
import jax

from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Networks, Program, method


class Coded(NamedTuple):
    code: jax.Array  # M, with a straight-through gradient.
    bits: jax.Array  # [B], the estimate of H(M | Y).
    picture: jax.Array  # g₁'s.


class ConditionalNetworks(Networks):
    @abc.abstractmethod
    def codec(self, train: bool = False) -> nn.Module: ...

    @abc.abstractmethod
    def generator(self, train: bool = False) -> nn.Module: ...

    @abc.abstractmethod
    def blank(self) -> tuple[jax.Array, jax.Array]:
        """The smallest batch of pixels and of Y that the networks take."""

    def one_hot(self, side: jax.Array) -> jax.Array:
        """Y as the networks read it, [..., contexts]."""
        return jax.nn.one_hot(side * self.arch.conditional, self.arch.contexts)

    def noise(self, key: jax.Array, base: jax.Array) -> jax.Array:
        """What g₂ draws for a batch of g₁'s pictures, distributed as a decoder's noise is."""
        return jax.random.normal(key, (len(base), self.arch.noise))

    def init(self, key: jax.Array) -> Params:
        pixels, side = self.blank()
        codec_key, generator_key = jax.random.split(key)
        coded, variables = self.codec().init_with_output(codec_key, pixels, self.one_hot(side), key)
        if not self.arch.generative:
            return {"codec": variables}
        inputs = coded.code, self.one_hot(side), coded.picture, self.noise(key, pixels)
        return {"codec": variables, "generator": self.generator().init(generator_key, *inputs)}

    def coding_programs(self, pixels: str, code: str, side: str, noise: str) -> dict[str, Program]:
        """f, g₁ and g₂, for inputs of these types and shapes."""
        programs = {
            "analyse": method(self.codec(), "analyse", pixels, side, part="codec"),
            "synthesise": method(self.codec(), "synthesise", code, side, part="codec"),
        }
        if self.arch.generative:
            programs["generate"] = method(self.generator(), "__call__", code, side, pixels, noise, part="generator")
        return programs


def batch_norm(train: bool, name: str, affine: bool = True) -> nn.BatchNorm:
    return nn.BatchNorm(not train, momentum=0.9, use_bias=affine, use_scale=affine, name=name)
