"""SIC's training loss: Eqs. 12 and 13, with the constraints of Eqs. 44 to 49."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from sic_jax.contracts.architecture import Params
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.layers.batching import over_members
from sic_jax.layers.gradients import add_noise, ste_round, straight_through
from sic_jax.metrics import backbones, ssimulacra
from sic_jax.metrics.perceptual import lpips_distance, lpips_features
from sic_jax.models.sic.network import Sic
from sic_jax.models.sic.settings import LossSettings

# The terms of Eq. 13, in the order of `LossSettings.weights`.
_WEIGHTED = ("bpp_estimate", "mse", "lpips", "ssimulacra2_error")
# The logarithm keeps hard crops from drowning easy ones. The gain makes the term vary about as much as LPIPS does.
_SSIMULACRA_FLOOR, _SSIMULACRA_GAIN = 0.3, 0.2


class Forward(NamedTuple):
    """What one pass through the codec gives. Rates are bits per pixel, averaged over the batch."""

    z_rate: jax.Array  # []
    level_rates: jax.Array  # [L], each level by itself
    rounded_rates: jax.Array  # [L], the same for rounded latents in place of noisy ones
    latents: jax.Array  # [B, M + 1, h, w, C]: M times ŷ with details sampled past the level, then ŷ whole
    pictures: jax.Array  # [B, M + 1, H, W, 3], from `latents`, clamped to [0, 1]
    hyper_rate: jax.Array  # [], the rate of ŷ under h_s alone


def level_at(step: jax.Array, levels: int, settings: LossSettings) -> jax.Array:
    """The level that a step trains, counting steps from 0: L while balancing, then L, L − 1, … 1, L, …"""
    return levels - jnp.maximum(step - settings.balance_steps, 0) % levels


def forward(model: Sic, params: Params, pixels: jax.Array, level: jax.Array, samples: int, key: jax.Array) -> Forward:
    """Runs the codec as in training: noise for the rates, straight-through rounding for all else."""
    net = model.bind({"params": params})
    y_key, z_key, detail_key = jax.random.split(key, 3)
    y, z = net.encode(pixels)
    y_hat = ste_round(y)
    rates = net.rates(add_noise(y, y_key), add_noise(z, z_key), y_hat, net.round_z(z))

    # The full reconstruction is the member with nothing left to sample, so g_s is compiled once.
    levels = jnp.append(jnp.full(samples, level), model.arch.levels)
    latents = jax.vmap(
        lambda level, key: jnp.where(net.sent(level), y_hat, net.sample_details(rates.hyper, key)), out_axes=1
    )(levels, jax.random.split(detail_key, samples + 1))
    row_levels = jnp.tile(levels, len(pixels))[:, None, None, None]
    pictures = over_members(lambda rows: net.synthesise(rows, row_levels), latents).clip(0, 1)
    area = pixels.size // 3
    return Forward(
        z_rate=jnp.sum(rates.z_bits) / area,
        level_rates=jnp.sum(rates.level_bits, axis=0) / area,
        rounded_rates=jnp.sum(rates.rounded_bits, axis=0) / area,
        latents=latents,
        pictures=pictures,
        hyper_rate=jnp.sum(gaussian_bits(jax.lax.stop_gradient(y_hat), *rates.hyper)) / area,
    )


def lpips_network(settings: LossSettings) -> backbones.Weights | None:
    """AlexNet, which may have to be downloaded, if LPIPS is in the loss."""
    return backbones.load_weights("alexnet") if any(settings.lpips_weights) else None


def sic_loss(
    model: Sic,
    settings: LossSettings,
    params: Params,
    lpips_weights: backbones.Weights | None,
    pixels: jax.Array,
    step: jax.Array,
    key: jax.Array,
) -> tuple[jax.Array, dict[str, jax.Array], Forward]:
    """The loss at a step counted from 0, its terms, and the pass that they came from."""
    top, net = model.arch.levels, model.bind({"params": params})
    level = level_at(step, top, settings)
    out = forward(model, params, pixels, level, settings.samples, key)
    errors = _errors(settings, lpips_weights, pixels, out.pictures)
    weights = dict(zip(_WEIGHTED, jnp.asarray(settings.weights(top)), strict=True))

    def tradeoff(at: jax.Array | int, members: slice) -> tuple[jax.Array, dict[str, jax.Array]]:
        """Eq. 13."""
        terms = {name: jnp.mean(error[members]) for name, error in errors.items()}
        terms["bpp_estimate"] = out.z_rate + jnp.sum(jnp.where(jnp.arange(top) < at, out.level_rates, 0))
        return sum((weights[name][at - 1] * term for name, term in terms.items()), jnp.zeros(())), terms

    level_loss, terms = tradeoff(level, slice(-1))
    top_loss, top_terms = tradeoff(top, slice(-1, None))
    terms |= {f"top_{name}": value for name, value in top_terms.items()}
    terms["warmup"] = _warmup(settings, out, level, step)
    loss = settings.alpha * level_loss + (1 - settings.alpha) * top_loss + terms["warmup"]
    if settings.synset_weight or settings.detail_weight:
        both = idempotence(over_members(net.analyse, out.pictures), out.latents, model.sent(level))
        terms["synset"], terms["detail"] = (jnp.where(step < settings.balance_steps, 0, term) for term in both)
        loss += settings.synset_weight * terms["synset"] + settings.detail_weight * terms["detail"]
    if model.arch.sampler == "gaussian":
        # Nothing else makes h_s's own scale mean anything: in the paper it is only a feature.
        terms["hyper_bpp_estimate"] = out.hyper_rate
        loss += out.hyper_rate
    if model.arch.centred_z:
        # The authors give this an optimiser of its own. It moves the medians, and adds nothing to the loss's value.
        loss += straight_through(jnp.zeros(()), net.median_error())
    return loss, terms | {"level": level}, out


def idempotence(again: jax.Array, latents: jax.Array, sent: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Eqs. 44 and 45, from `Forward.latents` and g_a's output for their pictures.

    Each is a mean over all M + 1 pictures. In the full one, every channel counts as sent and none as a detail.
    """
    errors = jnp.mean(jnp.square(again - latents), axis=(0, 2, 3))

    def over_samples(channels: jax.Array) -> jax.Array:
        return jnp.sum(errors[:-1] * channels) / jnp.maximum(jnp.sum(channels), 1)

    return (over_samples(sent) + jnp.mean(errors[-1])) / len(errors), over_samples(~sent) / len(errors)


def rate_deviation(rates: jax.Array) -> jax.Array:
    """The sample standard deviation. The constant keeps its gradient finite when the rates are equal."""
    return jnp.sqrt(jnp.sum(jnp.square(rates - jnp.mean(rates))) / max(len(rates) - 1, 1) + 1e-12)


def _errors(
    settings: LossSettings, lpips_weights: backbones.Weights | None, pixels: jax.Array, pictures: jax.Array
) -> dict[str, jax.Array]:
    """[M + 1] for the MSE, and for each perceptual term that has a weight."""
    errors = {"mse": jnp.mean(jnp.square(pictures - pixels[:, None]), axis=(2, 3, 4))}
    if lpips_weights is not None:
        original = [feature[:, None] for feature in lpips_features(lpips_weights, pixels)]
        features = over_members(lambda rows: lpips_features(lpips_weights, rows), pictures)
        errors["lpips"] = lpips_distance(lpips_weights, original, features)
    if any(settings.ssimulacra2_weights):
        originals = pixels.repeat(pictures.shape[1], axis=0)
        error = over_members(lambda rows: ssimulacra.weighted_error(originals, rows), pictures)
        errors["ssimulacra2_error"] = _SSIMULACRA_GAIN * jnp.log1p(error / _SSIMULACRA_FLOOR)
    return {name: jnp.mean(error, axis=0) for name, error in errors.items()}


def _warmup(settings: LossSettings, out: Forward, level: jax.Array, step: jax.Array) -> jax.Array:
    """Keeps every level in use: first by raising the lowest noisy rate, then by Eq. 47 on the rounded ones."""
    if not settings.balance_steps + settings.warmup_steps:
        return jnp.zeros(())
    noisy, rounded = out.level_rates, out.rounded_rates
    return jnp.select(
        [step < settings.balance_steps, step < settings.balance_steps + settings.warmup_steps],
        [
            rate_deviation(noisy) - jnp.min(noisy),
            settings.warmup_std_weight * rate_deviation(rounded) - settings.warmup_rate_weight * rounded[level - 1],
        ],
    )
