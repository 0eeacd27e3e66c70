"""The codec for pictures with a segmentation map (Xu et al., Figure 9). Y is one-hot, [B, H/8, W/8, contexts]."""

import dataclasses
import math

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.entropy.hyperprior import HyperAnalysis, HyperSynthesis
from sic_jax.entropy.layout import EntropyLayout, HyperLayer
from sic_jax.layers.gradients import add_noise, ste_round
from sic_jax.layers.resampling import space_to_depth
from sic_jax.models.architecture import PADDINGS, STRIDE, Footprint, Params, require, require_sizes
from sic_jax.models.conditional import Coded, ConditionalArchitecture
from sic_jax.models.conditional import init as init_conditional
from sic_jax.models.convolutional import GDN_REACH, GdnAnalysis, GdnSynthesis, head_start
from sic_jax.models.spade import SpadeGenerator, reach


@dataclasses.dataclass(frozen=True)
class SegmentationArchitecture(ConditionalArchitecture):
    """`width` and `channels` are Ballé's N and M."""

    kind = task = "segmentation"

    classes: int = 34
    width: int = 128
    channels: int = 192
    hyper_padding: str = "constant"
    generator_widths: tuple[int, ...] = (1024, 1024, 512, 256, 128, 64)
    spade_width: int = 128

    def __post_init__(self) -> None:
        super().__post_init__()
        require_sizes(self.width, self.channels, self.spade_width, *self.generator_widths)
        require(1 <= len(self.generator_widths) <= 16, "model.generator_widths must list 1 to 16 blocks")
        require(self.hyper_padding in PADDINGS, "model.hyper_padding must be constant or edge")

    @property
    def footprint(self) -> Footprint:
        widths = self.generator_widths
        values = max(*widths[-2:], self.spade_width, self.contexts + self.noise) / 4 ** max(5 - len(widths), 0)
        return Footprint(GDN_REACH + math.ceil(reach(len(widths))), 1, max(values, self.width / 4))

    @property
    def entropy(self) -> EntropyLayout:
        n = self.width
        # One more layer than Ballé's lets the scales depend on z and Y together.
        layers = (HyperLayer(n, 5, 2), HyperLayer(n, 5, 2), HyperLayer(n), HyperLayer(self.channels))
        return EntropyLayout(
            (self.channels,), n, layers, self.hyper_padding, side_channels=4 * self.contexts, centred=True
        )

    def codec(self, train: bool = False) -> nn.Module:
        return SegmentationCodec(self)

    def generator(self, train: bool = False) -> nn.Module:
        return SpadeGenerator(self.generator_widths, self.spade_width, train)

    def blank(self) -> tuple[jax.Array, jax.Array]:
        return jnp.zeros((1, STRIDE, STRIDE, 3)), jnp.zeros((1, 2, 2), jnp.int32)


class SegmentationCodec(nn.Module):
    """The scale hyperprior of Ballé et al. (2018), with Y given to g_a, g_s and h_s. M is ŷ, [B, h, w, M]."""

    arch: SegmentationArchitecture

    def setup(self) -> None:
        arch = self.arch
        self.g_a, self.g_s = GdnAnalysis(arch.width, arch.channels), GdnSynthesis(arch.width)
        self.h_a = HyperAnalysis(arch.width, arch.hyper_padding, slope=0)
        self.h_s = HyperSynthesis(arch.entropy)
        self.prior = FactorizedPrior(arch.width)

    def __call__(self, pixels: jax.Array, side: jax.Array, key: jax.Array, detach: bool = False) -> Coded:
        """With `detach`, g₁'s error does not train the encoder."""
        y, (y_key, z_key) = self.analyse(pixels, side), jax.random.split(key)
        bits = self.level_bits(add_noise(y, y_key), add_noise(self.summarise(y), z_key), side)[:, 0]
        # At these rates nearly every latent rounds to zero, and noise in their place would be most of g₁'s input.
        code = self.quantise(y)
        return Coded(code, bits, self.synthesise(jax.lax.stop_gradient(code) if detach else code, side))

    def analyse(self, pixels: jax.Array, side: jax.Array) -> jax.Array:
        return self.g_a(pixels, side)

    def summarise(self, y: jax.Array) -> jax.Array:
        return self.h_a(abs(y))

    def quantise(self, y: jax.Array) -> jax.Array:
        return ste_round(y)

    def synthesise(self, code: jax.Array, side: jax.Array) -> jax.Array:
        return self.g_s(code, side)

    @jax.default_matmul_precision("float32")  # A TPU would otherwise multiply in bfloat16.
    def level_bits(self, y_hat: jax.Array, z_hat: jax.Array, side: jax.Array) -> jax.Array:
        """[B, 1]: the estimate for y and z, given Y."""
        scale = self.h_s(z_hat, space_to_depth(side, 2))[:, : y_hat.shape[1], : y_hat.shape[2]]
        y_bits = jnp.sum(gaussian_bits(y_hat, jnp.zeros(()), scale), axis=(1, 2, 3))
        return (y_bits + jnp.sum(self.prior(z_hat), axis=(1, 2, 3)))[:, None]


def init(arch: SegmentationArchitecture, key: jax.Array) -> Params:
    variables = init_conditional(arch, key)
    head_start(variables["codec"]["params"])
    return variables
