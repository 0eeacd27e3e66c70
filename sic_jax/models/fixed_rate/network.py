"""Three fixed-rate codecs, layer for layer as CompressAI defines them.

hyperprior      Minnen et al. (2018) without the context: `mbt2018-mean`
autoregressive  Minnen et al. (2018): `mbt2018`
attention       Cheng et al. (2020) with one Gaussian: `cheng2020-attn`
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.layout import STRIDE, EntropyLayout
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Networks, Program, method
from sic_jax.entropy.hyper_transforms import HyperAnalysis
from sic_jax.entropy.model import EntropyModel
from sic_jax.layers.gdn_transforms import GdnAnalysis, GdnSynthesis, head_start
from sic_jax.layers.gradients import add_noise
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture
from sic_jax.models.fixed_rate.cheng import ChengAnalysis, ChengSynthesis


class Baseline(EntropyModel):
    """Pixels are float [B, 16h, 16w, 3] in [0, 1]; y is [B, h, w, M]. `dtype` applies to g_a and g_s."""

    arch: BaselineArchitecture
    dtype: Any = jnp.float32

    @property
    def layout(self) -> EntropyLayout:
        return self.arch.entropy

    def setup(self) -> None:
        super().setup()
        arch, cheng = self.arch, self.arch.family == "attention"
        self.g_a = ChengAnalysis(arch.width) if cheng else GdnAnalysis(arch.width, arch.channels)
        self.g_s = ChengSynthesis(arch.width) if cheng else GdnSynthesis(arch.width)
        layers = ((3, 1), (3, 1), (3, 2), (3, 1), (3, 2)) if cheng else HyperAnalysis.layers
        self.h_a = HyperAnalysis(arch.width, arch.hyper_padding, layers)

    def __call__(self, pixels: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The picture and its bits [B] as in training, with uniform noise in place of rounding."""
        y, z = self.encode(pixels)
        y_key, z_key, rate_key = jax.random.split(key, 3)
        y_hat, z_hat = add_noise(y, y_key), add_noise(z, z_key)
        # As in CompressAI, a context's noise is independent of the noise whose rate it predicts.
        coded = add_noise(y, rate_key) if self.arch.entropy.context_width else y_hat
        y_bits = self.bits(coded, self.predict(y_hat, z_hat)[0])
        return self.synthesise(y_hat), jnp.sum(y_bits, axis=(1, 2, 3)) + jnp.sum(self.prior(z_hat), axis=(1, 2, 3))

    def encode(self, pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
        """y and z, before rounding."""
        y = self.analyse(pixels)
        return y, self.summarise(y)

    def analyse(self, pixels: jax.Array) -> jax.Array:
        return self.g_a(pixels.astype(self.dtype)).astype(jnp.float32)

    def summarise(self, y: jax.Array) -> jax.Array:
        return self.h_a(y)

    def synthesise(self, y_hat: jax.Array) -> jax.Array:
        return self.g_s(y_hat.astype(self.dtype)).astype(jnp.float32)

    def level_bits(self, y_hat: jax.Array, z_hat: jax.Array) -> jax.Array:
        """[B, 1]: the estimate for quantised latents."""
        y_bits = jnp.sum(self.bits(y_hat, self.predict(y_hat, z_hat)[0]), axis=(1, 2, 3))
        return (y_bits + jnp.sum(self.prior(z_hat), axis=(1, 2, 3)))[:, None]


class BaselineNetworks(Networks):
    def init(self, key: jax.Array) -> Params:
        params = Baseline(self.arch).init(key, jnp.zeros((1, STRIDE, STRIDE, 3)), key)["params"]
        return params if self.arch.family == "attention" else head_start(params)

    def programs(self) -> dict[str, Program]:
        net, latents = Baseline(self.arch), f"float32[h, w, {self.arch.channels}]"
        return {
            "analyse": method(net, "analyse", "float32[16*h, 16*w, 3]"),
            "summarise": method(net, "summarise", latents),
            "synthesise": method(net, "synthesise", latents),
            "level_bits": method(net, "level_bits"),
        }

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        return Baseline(self.arch).export(params)

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        return entropy_model.tensor_shapes(self.arch.entropy)
