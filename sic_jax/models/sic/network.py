"""The progressive SIC network: transforms, hyperprior, context model and detail sampler."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.layout import STRIDE
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Networks, Program, method
from sic_jax.entropy.context import EntropyParameters, MaskedContext, bit_length
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import SCALE_FLOOR, gaussian_bits
from sic_jax.entropy.hyperprior import HyperAnalysis, HyperSynthesis
from sic_jax.entropy.quantisation import quantise_entropy_model
from sic_jax.layers.gradients import ste_round
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.linear_path import LinearPath
from sic_jax.models.sic.transforms import SwinAnalysis, SwinSynthesis, head_start

# Beside the linear path, the Swin branches work on values near one.
_PIXEL_GAIN = 4.0
_CORRECTION_GAIN = 0.02
_LATENT_GAIN = 0.25
_LARGEST_LOG_SCALE = 10.0


class Gaussian(NamedTuple):
    """A distribution for each latent, [B, h, w, C]."""

    mean: jax.Array
    scale: jax.Array


class Rates(NamedTuple):
    """Bits per picture, and what h_s alone predicts for y."""

    z_bits: jax.Array  # [B]
    level_bits: jax.Array  # [B, L], each level by itself
    rounded_bits: jax.Array  # [B, L], the same for ŷ
    hyper: Gaussian


class Sic(nn.Module):
    """Pixels are float [B, 16h, 16w, 3] in [0, 1]; y is [B, h, w, C].

    `dtype` and `remat` apply to the Swin transforms. The entropy model always runs in float32.
    """

    arch: SicArchitecture
    dtype: Any = jnp.float32
    remat: bool = False

    def setup(self) -> None:
        arch = self.arch
        self.g_a = SwinAnalysis(arch, self.dtype, self.remat)
        self.g_s = SwinSynthesis(arch, self.dtype, self.remat)
        self.h_a = HyperAnalysis(arch.hyper_channels, arch.hyper_padding)
        self.h_s = HyperSynthesis(arch.entropy)
        self.prior = FactorizedPrior(arch.hyper_channels)
        self.context = MaskedContext(arch.groups, arch.context_width)
        self.parameters = [EntropyParameters(group, arch.entropy.parameter_widths) for group in arch.groups]
        if arch.magnitudes:
            self.magnitude_context = MaskedContext(arch.groups, arch.context_width)
        if arch.linear_path:
            self.linear = LinearPath(arch.channels)
        if arch.centred_z:
            self.z_medians = self.param("z_medians", nn.initializers.zeros, (arch.hyper_channels,))

    def __call__(self, pixels: jax.Array) -> tuple[jax.Array, Rates]:
        """The top level's picture and the rates, all from rounded latents."""
        y, z = self.encode(pixels)
        y, z = ste_round(y), self.round_z(z)
        return self.synthesise(y, self.arch.levels), self.rates(y, z, y, z)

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
        return self.linear.analyse(centred) + _LATENT_GAIN * self.g_a(_PIXEL_GAIN * centred)

    def synthesise(self, latents: jax.Array, level: jax.Array | int) -> jax.Array:
        """g_s, for latents whose first `level` groups were sent and whose others were sampled."""
        if not self.arch.linear_path:
            return self.g_s(latents)
        latents = self.linear.damp_details(latents, self.sent(level))
        base = self.linear.synthesise(latents)
        return 0.5 + base + _CORRECTION_GAIN * self.g_s(latents / self.spread(), _PIXEL_GAIN * base)

    def rates(self, y: jax.Array, z: jax.Array, y_hat: jax.Array, z_hat: jax.Array) -> Rates:
        """The bits of y and z, which may be noisy, under the distributions that ŷ and ẑ predict."""
        predicted, hyper = self.predict(y_hat, z_hat)

        def by_level(latents: jax.Array) -> jax.Array:
            channel_bits = jnp.sum(gaussian_bits(latents, *predicted), axis=(1, 2))
            levels = jnp.split(channel_bits, self.arch.bounds[1:-1], axis=-1)
            return jnp.stack([jnp.sum(bits, axis=-1) for bits in levels], axis=-1)

        return Rates(jnp.sum(self.prior(z), axis=(1, 2, 3)), by_level(y), by_level(y_hat), hyper)

    def level_bits(self, y_hat: jax.Array, z_hat: jax.Array) -> jax.Array:
        """[B, L]: the estimate for quantised z and the first l levels of y."""
        rates = self.rates(y_hat, z_hat, y_hat, z_hat)
        return rates.z_bits[:, None] + jnp.cumsum(rates.level_bits, axis=-1)

    @jax.default_matmul_precision("float32")  # A TPU would otherwise multiply in bfloat16.
    def predict(self, y_hat: jax.Array, z_hat: jax.Array) -> tuple[Gaussian, Gaussian]:
        """Each latent's distribution given ẑ and the latents before it, and given ẑ alone."""
        hyper = jnp.split(self.h_s(z_hat)[:, : y_hat.shape[1], : y_hat.shape[2]], 2, axis=-1)
        context = self.context(y_hat / self.spread())
        if self.arch.magnitudes:
            context += self.magnitude_context(bit_length(y_hat))
        scales, means = (jnp.split(part, self.arch.bounds[1:-1], axis=-1) for part in hyper)
        outputs = [
            jnp.split(layers(jnp.concatenate([scales[i], means[i], context[..., i, :]], -1)), 2, axis=-1)
            for i, layers in enumerate(self.parameters)
        ]
        joined = (jnp.concatenate(parts, axis=-1) for parts in zip(*outputs, strict=True))
        return self._gaussian(*joined), self._gaussian(*hyper)

    def sample_details(self, hyper: Gaussian, key: jax.Array) -> jax.Array:
        """Eq. 46, or one of its alternatives, for every channel."""
        if self.arch.sampler == "uniform":
            return ste_round(hyper.mean + jax.random.uniform(key, hyper.mean.shape, minval=-2, maxval=2))
        if self.arch.sampler == "gaussian":
            # Distortion would shrink the scale to nothing, so only a likelihood may train it.
            scale = jax.lax.stop_gradient(jnp.maximum(hyper.scale, SCALE_FLOOR))
            return ste_round(hyper.mean + scale * jax.random.normal(key, hyper.mean.shape))
        return ste_round(hyper.mean)

    @nn.nowrap
    def sent(self, level: jax.Array | int) -> jax.Array:
        """[C], true for the channels of the first `level` groups. `level` may be traced, or [N, 1, 1, 1]."""
        return jnp.asarray(np.repeat(np.arange(self.arch.levels), self.arch.groups)) < level

    def spread(self) -> Any:
        """[C]: the unit in which the networks read and predict each channel."""
        return self.linear.spread() if self.arch.linear_path else np.ones(self.arch.channels, np.float32)

    def _gaussian(self, scale: jax.Array, mean: jax.Array) -> Gaussian:
        spread = self.spread()
        if self.arch.magnitudes:
            scale = jnp.exp(jnp.minimum(scale + jnp.log(spread), _LARGEST_LOG_SCALE))
        else:
            scale = scale * spread
        return Gaussian(mean * spread, scale)


class SicNetworks(Networks):
    def init(self, key: jax.Array) -> Params:
        params = Sic(self.arch).init(key, jnp.zeros((1, STRIDE, STRIDE, 3)))["params"]
        return params if self.arch.linear_path else head_start(params, self.arch)

    def programs(self) -> dict[str, Program]:
        net, latents = Sic(self.arch), f"float32[h, w, {self.arch.channels}]"
        return {
            "analyse": method(net, "analyse", "float32[16*h, 16*w, 3]"),
            "summarise": method(net, "summarise", latents),
            "synthesise": method(net, "synthesise", latents, "int32[]"),
            "level_bits": method(net, "level_bits"),
        }

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        spread = np.exp(np.asarray(params["linear"]["log_spread"], np.float64)) if self.arch.linear_path else None
        return quantise_entropy_model(self.arch.entropy, params, params.get("z_medians"), spread)

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        return entropy_model.tensor_shapes(self.arch.entropy)
