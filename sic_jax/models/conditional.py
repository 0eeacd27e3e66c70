"""What the two conditional codecs of Xu et al. share. Their parameters are Flax variables for `codec` and `generator`.

A codec has `__call__` for training, and `analyse`, `quantise` and `synthesise` for coding. A generator maps the code M,
the side information Y, g₁'s picture and noise to a picture. That picture follows from M and Y, so reading it tells g₂
nothing new; it saves g₂ from learning g₁ again.
"""

import dataclasses
from typing import ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.models.architecture import Architecture, Params, require


class Coded(NamedTuple):
    code: jax.Array  # M, with a straight-through gradient.
    bits: jax.Array  # [B], the estimate of H(M | Y).
    picture: jax.Array  # g₁'s.


@dataclasses.dataclass(frozen=True)
class ConditionalArchitecture(Architecture):
    """Without `conditional`, Y is neither sent nor used. Without `generative`, there is no g₂."""

    task: ClassVar[str]

    classes: int = 10
    conditional: bool = True
    generative: bool = True
    noise: int = 64

    def __post_init__(self) -> None:
        require(2 <= self.classes <= 256, "model.classes must be from 2 to 256")
        require(0 <= self.noise <= 4096, "model.noise must be from 0 to 4,096")

    @property
    def side(self) -> str | None:
        return self.task if self.conditional else None

    @property
    def has_generator(self) -> bool:
        return self.generative

    @property
    def contexts(self) -> int:
        """How many values of Y the networks tell apart."""
        return self.classes if self.conditional else 1

    def one_hot(self, side: jax.Array) -> jax.Array:
        """Y as the networks read it, [..., contexts]."""
        return jax.nn.one_hot(side * self.conditional, self.contexts)

    def codec(self, train: bool = False) -> nn.Module:
        raise NotImplementedError

    def generator(self, train: bool = False) -> nn.Module:
        raise NotImplementedError

    def blank(self) -> tuple[jax.Array, jax.Array]:
        """The smallest batch of pixels and of Y that the networks take."""
        raise NotImplementedError


def init(arch: ConditionalArchitecture, key: jax.Array) -> Params:
    pixels, side = arch.blank()
    codec_key, generator_key = jax.random.split(key)
    coded, variables = arch.codec().init_with_output(codec_key, pixels, arch.one_hot(side), key)
    if not arch.generative:
        return {"codec": variables}
    inputs = coded.code, arch.one_hot(side), coded.picture, jnp.zeros((1, arch.noise))
    return {"codec": variables, "generator": arch.generator().init(generator_key, *inputs)}


def batch_norm(train: bool, name: str, affine: bool = True) -> nn.BatchNorm:
    return nn.BatchNorm(not train, momentum=0.9, use_bias=affine, use_scale=affine, name=name)
