"""Three one-rate codecs, layer for layer as CompressAI defines them.

hyperprior      Minnen et al. (2018) without the context: `mbt2018-mean`
autoregressive  Minnen et al. (2018): `mbt2018`
attention       Cheng et al. (2020) with one Gaussian: `cheng2020-attn`
"""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.entropy.context import EntropyParameters, MaskedContext
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.entropy.hyperprior import HyperAnalysis, HyperSynthesis
from sic_jax.entropy.layout import EntropyLayout, HyperLayer
from sic_jax.layers.gradients import add_noise
from sic_jax.models.architecture import PADDINGS, STRIDE, Architecture, Footprint, Params, require, require_sizes
from sic_jax.models.convolutional import (
    CHENG_REACH,
    GDN_REACH,
    ChengAnalysis,
    ChengSynthesis,
    GdnAnalysis,
    GdnSynthesis,
    head_start,
)

FAMILIES = ("hyperprior", "autoregressive", "attention")


@dataclasses.dataclass(frozen=True)
class BaselineArchitecture(Architecture):
    """`width` and `channels` are the papers' N and M."""

    kind = "baseline"

    family: str = "hyperprior"
    width: int = 128
    channels: int = 192
    hyper_padding: str = "constant"

    def __post_init__(self) -> None:
        require_sizes(self.width, self.channels)
        require(self.family in FAMILIES, f"model.family must be one of {', '.join(FAMILIES)}")
        require(self.hyper_padding in PADDINGS, "model.hyper_padding must be constant or edge")
        if self.family == "attention":
            require(self.width == self.channels > 1, "attention needs model.channels equal to model.width, from 2 up")

    @property
    def footprint(self) -> Footprint:
        return Footprint(CHENG_REACH if self.family == "attention" else GDN_REACH, 1, self.width / 4)

    @property
    def entropy(self) -> EntropyLayout:
        m, wider = self.channels, self.channels * 3 // 2
        layers = [(m, 5, 2), (wider, 5, 2), (2 * m, 3, 1)]
        if self.family == "attention":
            layers = [(m, 3, 1), (m, 3, 2), (wider, 3, 1), (wider, 3, 2), (2 * m, 3, 1)]
        return EntropyLayout(
            groups=(m,),
            hyper_channels=self.width,
            hyper_layers=tuple(HyperLayer(*layer) for layer in layers),
            hyper_padding=self.hyper_padding,
            leaky=True,
            context_width=0 if self.family == "hyperprior" else 2 * m,
            parameter_widths=(m * 10 // 3, m * 8 // 3),
            centred=True,
        )


class Baseline(nn.Module):
    """Pixels are float [B, 16h, 16w, 3] in [0, 1]; y is [B, h, w, M]. `dtype` applies to g_a and g_s."""

    arch: BaselineArchitecture
    dtype: Any = jnp.float32

    def setup(self) -> None:
        arch, layout, cheng = self.arch, self.arch.entropy, self.arch.family == "attention"
        self.g_a = ChengAnalysis(arch.width) if cheng else GdnAnalysis(arch.width, arch.channels)
        self.g_s = ChengSynthesis(arch.width) if cheng else GdnSynthesis(arch.width)
        layers = ((3, 1), (3, 1), (3, 2), (3, 1), (3, 2)) if cheng else HyperAnalysis.layers
        self.h_a = HyperAnalysis(arch.width, arch.hyper_padding, layers)
        self.h_s = HyperSynthesis(layout)
        self.prior = FactorizedPrior(arch.width)
        if layout.context_width:
            self.context = MaskedContext(layout.groups, layout.context_width)
            self.parameters_0 = EntropyParameters(arch.channels, layout.parameter_widths)

    def __call__(self, pixels: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The picture and its bits [B] as in training, with uniform noise in place of rounding."""
        y, z = self.encode(pixels)
        y_key, z_key, rate_key = jax.random.split(key, 3)
        y_hat, z_hat = add_noise(y, y_key), add_noise(z, z_key)
        # As in CompressAI, a context's noise is independent of the noise whose rate it predicts.
        coded = add_noise(y, rate_key) if self.arch.entropy.context_width else y_hat
        y_bits = gaussian_bits(coded, *self.predict(y_hat, z_hat))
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

    @jax.default_matmul_precision("float32")  # A TPU would otherwise multiply in bfloat16.
    def predict(self, y_hat: jax.Array, z_hat: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each latent's mean and scale, given ẑ and the latents before it."""
        x = self.h_s(z_hat)[:, : y_hat.shape[1], : y_hat.shape[2]]
        if self.arch.entropy.context_width:
            x = self.parameters_0(jnp.concatenate([x, self.context(y_hat)[..., 0, :]], axis=-1))
        scale, mean = jnp.split(x, 2, axis=-1)
        return mean, scale

    def level_bits(self, y_hat: jax.Array, z_hat: jax.Array) -> jax.Array:
        """[B, 1]: the estimate for quantised latents."""
        y_bits = jnp.sum(gaussian_bits(y_hat, *self.predict(y_hat, z_hat)), axis=(1, 2, 3))
        return (y_bits + jnp.sum(self.prior(z_hat), axis=(1, 2, 3)))[:, None]


def init(arch: BaselineArchitecture, key: jax.Array) -> Params:
    params = Baseline(arch).init(key, jnp.zeros((1, STRIDE, STRIDE, 3)), key)["params"]
    return params if arch.family == "attention" else head_start(params)
