"""The codec for pictures with a segmentation map (Xu et al., Figure 9). Y is one-hot, [B, H/8, W/8, contexts]."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.layout import STRIDE, EntropyLayout
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Program, method
from sic_jax.entropy.hyper_transforms import HyperAnalysis
from sic_jax.entropy.model import EntropyModel
from sic_jax.grids import space_to_depth
from sic_jax.layers.gdn_transforms import GdnAnalysis, GdnSynthesis, head_start
from sic_jax.layers.gradients import add_noise, ste_round
from sic_jax.models.conditional.architecture import SegmentationArchitecture
from sic_jax.models.conditional.network import Coded, ConditionalNetworks
from sic_jax.models.conditional.spade import SpadeGenerator


class SegmentationNetworks(ConditionalNetworks):
    def codec(self, train: bool = False) -> nn.Module:
        return SegmentationCodec(self.arch)

    def generator(self, train: bool = False) -> nn.Module:
        return SpadeGenerator(self.arch.generator_widths, self.arch.spade_width, train, self.arch.pixel_noise)

    def blank(self) -> tuple[jax.Array, jax.Array]:
        return jnp.zeros((1, STRIDE, STRIDE, 3)), jnp.zeros((1, 2, 2), jnp.int32)

    def noise(self, key: jax.Array, base: jax.Array) -> jax.Array:
        if self.arch.pixel_noise:
            return jax.random.uniform(key, (*base.shape[:3], self.arch.noise), minval=-1)
        return super().noise(key, base)

    def init(self, key: jax.Array) -> Params:
        variables = super().init(key)
        head_start(variables["codec"]["params"])
        return variables

    def programs(self) -> dict[str, Program]:
        code, side = f"float32[h, w, {self.arch.channels}]", f"float32[2*h, 2*w, {self.arch.contexts}]"
        summarise = method(self.codec(), "summarise", code, part="codec")
        noise = f"float32[{'16*h, 16*w, ' * self.arch.pixel_noise}{self.arch.noise}]"
        return self.coding_programs("float32[16*h, 16*w, 3]", code, side, noise) | {"summarise": summarise}

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        return SegmentationCodec(self.arch).export(params["codec"]["params"])

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        return entropy_model.tensor_shapes(self.arch.entropy)


class SegmentationCodec(EntropyModel):
    """The scale hyperprior of Ballé et al. (2018), with Y given to g_a, g_s and h_s. M is ŷ, [B, h, w, M]."""

    arch: SegmentationArchitecture

    @property
    def layout(self) -> EntropyLayout:
        return self.arch.entropy

    def setup(self) -> None:
        super().setup()
        arch = self.arch
        self.g_a, self.g_s = GdnAnalysis(arch.width, arch.channels), GdnSynthesis(arch.width)
        self.h_a = HyperAnalysis(arch.width, arch.hyper_padding, slope=0)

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

    def level_bits(self, y_hat: jax.Array, z_hat: jax.Array, side: jax.Array) -> jax.Array:
        """[B, 1]: the estimate for y and z, given Y."""
        y_bits = jnp.sum(self.bits(y_hat, self.predict(y_hat, z_hat, space_to_depth(side, 2))[0]), axis=(1, 2, 3))
        return (y_bits + jnp.sum(self.prior(z_hat), axis=(1, 2, 3)))[:, None]
