"""The progressive SIC network: transforms, hyperprior, context model and detail sampler."""

from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.layout import STRIDE, EntropyLayout
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Networks, Program, method
from sic_jax.entropy.hyper_transforms import HyperAnalysis
from sic_jax.entropy.model import EntropyModel, Gaussian
from sic_jax.entropy.samplers import GaussianSampler, Known, LearnedSampler, Noise, UniformSampler
from sic_jax.layers.gradients import ste_round
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.linear_path import LinearPath
from sic_jax.models.sic.refining_path import RefiningPath
from sic_jax.models.sic.refining_transforms import RestoringSynthesis, SteeringAnalysis
from sic_jax.models.sic.transforms import SwinAnalysis, SwinSynthesis, head_start

# Beside the linear path, the Swin branches work on values near one.
_PIXEL_GAIN = 4.0
_CORRECTION_GAIN = 0.02
_LATENT_GAIN = 0.25
# A picture's usual error beside the refining path, for the square root of a level's step.
_ERROR_PER_ROOT_STEP = 0.06

# A level is a number, or one for each picture.
Level = jax.Array | int


class Rates(NamedTuple):
    """Bits per picture, and what h_s alone predicts for y."""

    z_bits: jax.Array  # [B]
    level_bits: jax.Array  # [B, L], each level by itself
    rounded_bits: jax.Array  # [B, L], the same for ŷ
    hyper: Gaussian


class Sic(EntropyModel):
    """Pixels are float [B, 16h, 16w, 3] in [0, 1]; y is [B, h, w, C].

    `dtype` and `remat` apply to the Swin transforms. For another sampler, override `new_sampler`.
    """

    arch: SicArchitecture
    dtype: Any = jnp.float32
    remat: bool = False

    @property
    def layout(self) -> EntropyLayout:
        return self.arch.entropy

    def setup(self) -> None:
        super().setup()
        arch = self.arch
        self.g_a: Any = (SteeringAnalysis if arch.refines else SwinAnalysis)(arch, self.dtype, self.remat)
        self.g_s: Any = (RestoringSynthesis if arch.refines else SwinSynthesis)(arch, self.dtype, self.remat)
        self.h_a = HyperAnalysis(arch.hyper_channels, arch.hyper_padding)
        self.sampler = self.new_sampler()
        if arch.refines:
            self.log_spread = self.param("log_spread", nn.initializers.zeros, (arch.channels,))
        elif arch.linear_path:
            self.linear = LinearPath(arch.channels)
        if arch.centred_z:
            self.z_medians = self.param("z_medians", nn.initializers.zeros, (arch.hyper_channels,))

    @nn.nowrap
    def new_sampler(self) -> nn.Module:
        """The module that samples the details, in training and in decoding. `entropy.samplers` describes one."""
        if self.arch.sampler in ("uniform", "mean"):
            return UniformSampler(2.0 if self.arch.sampler == "uniform" else 0.0)
        return GaussianSampler() if self.arch.sampler == "gaussian" else LearnedSampler()

    def __call__(self, pixels: jax.Array) -> tuple[jax.Array, Rates]:
        """The top level's picture and the rates, all from rounded latents."""
        y, z = self.encode(pixels)
        y, z, top = ste_round(y), self.round_z(z), self.arch.levels
        rates = self.rates(y, z, y, z)
        return self.synthesise(self.sample(y, *rates.hyper, 0 * y, 0 * y, top), top), rates

    def encode(self, pixels: jax.Array) -> tuple[jax.Array, jax.Array]:
        """y and z, before rounding."""
        y = self.analyse(pixels)
        return y, self.summarise(y)

    def summarise(self, y: jax.Array) -> jax.Array:
        """h_a."""
        return self.h_a(jnp.log1p(abs(y)) if self.arch.magnitudes else y / self.spread())

    def round_z(self, z: jax.Array) -> jax.Array:
        """ẑ as a file gives it back, with a straight-through gradient."""
        medians = jax.lax.stop_gradient(self.z_medians) if self.arch.centred_z else 0
        return ste_round(z - medians) + medians

    def median_error(self) -> jax.Array:
        """Zero where `z_medians` are the prior's medians. Its gradient reaches only them."""
        fixed = jax.lax.stop_gradient(self.variables["params"]["prior"])
        logits = self.prior.clone().apply({"params": fixed}, self.z_medians, method="logits")
        return jnp.mean(jnp.square(jnp.asarray(logits)))

    def analyse(self, pixels: jax.Array) -> jax.Array:
        """g_a."""
        if not self.arch.linear_path:
            return self.g_a(pixels)
        centred = pixels - 0.5
        if self.arch.refines:
            return RefiningPath(self.arch).analyse(centred, *self.g_a(centred))
        return self.linear.analyse(centred) + _LATENT_GAIN * self.g_a(_PIXEL_GAIN * centred)

    def analyse_again(self, pixels: jax.Array, latents: jax.Array) -> jax.Array:
        """g_a for Eqs. 44 and 45, of a picture that was made from `latents`. A refinement is measured against those."""
        if not self.arch.refines:
            return self.analyse(pixels)
        return RefiningPath(self.arch).analyse(pixels - 0.5, *self.g_a(pixels - 0.5), known=latents)

    def synthesise(self, latents: jax.Array, level: Level) -> jax.Array:
        """g_s, for latents whose first `level` groups were sent and whose others were sampled."""
        if not self.arch.linear_path:
            return self.g_s(latents)
        if self.arch.refines:
            base, unit = self.outline(latents, level)
            # Details are sized in steps, so the steps cancel.
            activity = jax.lax.stop_gradient(latents[..., :1])
            grain = RefiningPath(self.arch).synthesise(jnp.where(self.sent(level), 0, latents), activity)
            return 0.5 + base + self.g_s(latents / self.spread(), base, grain, _by_picture(level), unit)
        latents = self.linear.damp_details(latents, self.sent(level))
        base = self.linear.synthesise(latents)
        return 0.5 + base + _CORRECTION_GAIN * self.g_s(latents / self.spread(), _PIXEL_GAIN * base)

    @nn.nowrap
    def outline(self, latents: jax.Array, level: Level) -> tuple[jax.Array, jax.Array]:
        """The refining path's centred picture of the first `level` groups, and its usual error, [B or 1, 1, 1, 1]."""
        path = RefiningPath(self.arch)
        base = path.synthesise(jnp.where(self.sent(level), latents, 0), latents[..., :1])
        return base, _ERROR_PER_ROOT_STEP * jnp.sqrt(path.step_at(_by_picture(level)))

    def sample(
        self, y_hat: jax.Array, mean: jax.Array, scale: jax.Array, quantile: jax.Array, byte: jax.Array, level: Level
    ) -> jax.Array:
        """One member of the synset: ŷ with sampled details past `level`, from h_s's prediction and `Noise`."""
        level, sent = _by_picture(level), jnp.where(self.sent(level), y_hat, 0)
        size = RefiningPath(self.arch).detail_sizes(y_hat[..., :1], level) if self.arch.refines else self.spread()
        known = Known(sent, mean, scale, jnp.broadcast_to(size, sent.shape), level)
        return jnp.where(self.sent(level), y_hat, self.sampler(known, Noise(quantile, byte)))

    def rates(self, y: jax.Array, z: jax.Array, y_hat: jax.Array, z_hat: jax.Array) -> Rates:
        """The bits of y and z, which may be noisy, under the distributions that ŷ and ẑ predict."""
        predicted, hyper = self.predict(y_hat, z_hat)
        noisy, rounded = (self.by_level(self.bits(each, predicted)) for each in (y, y_hat))
        return Rates(jnp.sum(self.prior(z), axis=(1, 2, 3)), noisy, rounded, hyper)

    def true_rates(self, y: jax.Array, z: jax.Array, y_hat: jax.Array, z_hat: jax.Array) -> Rates:
        """Like `rates`, but the entropy model learns ŷ, which files hold. Noisy y gives only the encoder's gradient."""
        fixed = jax.lax.stop_gradient(y_hat)
        predicted, hyper = self.predict(fixed, z_hat)
        noisy = self.bits(y, jax.lax.stop_gradient(predicted))
        bits = self.by_level(self.bits(fixed, predicted) + (noisy - jax.lax.stop_gradient(noisy)))
        return Rates(jnp.sum(self.prior(z), axis=(1, 2, 3)), bits, bits, hyper)

    def level_bits(self, y_hat: jax.Array, z_hat: jax.Array) -> jax.Array:
        """[B, L]: the estimate for quantised z and the first l levels of y."""
        rates = self.rates(y_hat, z_hat, y_hat, z_hat)
        return rates.z_bits[:, None] + jnp.cumsum(rates.level_bits, axis=-1)

    @nn.nowrap
    def by_level(self, bits: jax.Array) -> jax.Array:
        """[B, h, w, C] to each level's sum, [B, L]."""
        levels = jnp.split(jnp.sum(bits, axis=(1, 2)), self.arch.bounds[1:-1], axis=-1)
        return jnp.stack([jnp.sum(each, axis=-1) for each in levels], axis=-1)

    @nn.nowrap
    def sent(self, level: Level) -> jax.Array:
        """[B or 1, 1, 1, C], true for the channels of the first `level` groups."""
        return jnp.asarray(np.repeat(np.arange(self.arch.levels), self.arch.groups)) < _by_picture(level)

    def spread(self) -> Any:
        if self.arch.refines:
            return jnp.exp(self.log_spread)
        return self.linear.spread() if self.arch.linear_path else super().spread()


def _by_picture(level: Level) -> jax.Array:
    return jnp.reshape(level, (-1, 1, 1, 1))


class SicNetworks(Networks):
    """For a subclass of `Sic`, set `module`."""

    module: ClassVar[type[Sic]] = Sic

    def init(self, key: jax.Array) -> Params:
        params = self.module(self.arch).init(key, jnp.zeros((1, STRIDE, STRIDE, 3)))["params"]
        return params if self.arch.linear_path else head_start(params, self.arch)

    def programs(self) -> dict[str, Program]:
        net, latents = self.module(self.arch), f"float32[h, w, {self.arch.channels}]"
        return {
            "analyse": method(net, "analyse", "float32[16*h, 16*w, 3]"),
            "summarise": method(net, "summarise", latents),
            "sample": method(net, "sample", *[latents] * 5, "int32[]"),
            "synthesise": method(net, "synthesise", latents, "int32[]"),
            "level_bits": method(net, "level_bits"),
        }

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        log_spread = params.get("linear", params).get("log_spread", np.zeros(self.arch.channels))
        return self.module(self.arch).export(params, np.exp(np.asarray(log_spread, np.float64)))

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        return entropy_model.tensor_shapes(self.arch.entropy)
