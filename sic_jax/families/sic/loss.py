"""SIC's training loss: Eqs. 12 and 13, with the constraints of Eqs. 44 to 49."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from sic_jax.contracts.architecture import Params
from sic_jax.entropy.gaussian import gaussian_bits
from sic_jax.families.sic.network import Sic
from sic_jax.families.sic.settings import LossSettings
from sic_jax.layers.batching import over_members
from sic_jax.layers.gradients import add_noise, ste_round
from sic_jax.metrics import backbones
from sic_jax.metrics.perceptual import lpips_distance, lpips_features


class Forward(NamedTuple):
    """What one pass through the codec gives. Rates are bits per pixel, averaged over the batch."""

    z_rate: jax.Array  # []
    level_rates: jax.Array  # [L], each level by itself
    latents: jax.Array  # [B, M + 1, h, w, C]: M times ŷ with details sampled past the level, then ŷ whole
    pictures: jax.Array  # [B, M + 1, H, W, 3], from `latents`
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
    rates = net.rates(add_noise(y, y_key), add_noise(z, z_key), y_hat, ste_round(z))

    # The full reconstruction is the member with nothing left to sample, so g_s is compiled once.
    levels = jnp.append(jnp.full(samples, level), model.arch.levels)
    latents = jax.vmap(
        lambda level, key: jnp.where(net.sent(level), y_hat, net.sample_details(rates.hyper, key)), out_axes=1
    )(levels, jax.random.split(detail_key, samples + 1))
    row_levels = jnp.tile(levels, len(pixels))[:, None, None, None]
    pictures = over_members(lambda rows: net.synthesise(rows, row_levels), latents)
    area = pixels.size // 3
    return Forward(
        z_rate=jnp.sum(rates.z_bits) / area,
        level_rates=jnp.sum(rates.level_bits, axis=0) / area,
        latents=latents,
        pictures=pictures,
        hyper_rate=jnp.sum(gaussian_bits(jax.lax.stop_gradient(y_hat), *rates.hyper)) / area,
    )


def sic_loss(
    model: Sic,
    settings: LossSettings,
    params: Params,
    lpips_weights: backbones.Weights,
    pixels: jax.Array,
    step: jax.Array,
    key: jax.Array,
) -> tuple[jax.Array, dict[str, jax.Array], Forward]:
    """The loss at a step counted from 0, its terms, and the pass that they came from."""
    top = model.arch.levels
    level = level_at(step, top, settings)
    out = forward(model, params, pixels, level, settings.samples, key)
    original = [feature[:, None] for feature in lpips_features(lpips_weights, pixels)]
    features = over_members(lambda rows: lpips_features(lpips_weights, rows), out.pictures)
    lpips = jnp.mean(lpips_distance(lpips_weights, original, features), axis=0)
    mse = jnp.mean(jnp.square(out.pictures - pixels[:, None]), axis=(0, 2, 3, 4))

    def tradeoff(at: jax.Array | int, members: slice) -> tuple[jax.Array, dict[str, jax.Array]]:
        """Eq. 13."""
        terms = {
            "bpp_estimate": out.z_rate + jnp.sum(jnp.where(jnp.arange(top) < at, out.level_rates, 0)),
            "mse": jnp.mean(mse[members]),
            "lpips": jnp.mean(lpips[members]),
        }
        weights = jnp.asarray(settings.weights(top))[:, at - 1]
        return jnp.sum(weights * jnp.stack(list(terms.values()))), terms

    level_loss, terms = tradeoff(level, slice(-1))
    top_loss, top_terms = tradeoff(top, slice(-1, None))
    terms |= {f"top_{name}": value for name, value in top_terms.items()}
    terms["warmup"] = _warmup(settings, out.level_rates, level, step)
    loss = settings.alpha * level_loss + (1 - settings.alpha) * top_loss + terms["warmup"]
    if settings.synset_weight or settings.detail_weight:
        terms["synset"], terms["detail"] = _idempotence(model, params, out, level)
        loss += settings.synset_weight * terms["synset"] + settings.detail_weight * terms["detail"]
    if model.arch.sampler == "gaussian":
        # Nothing else makes h_s's own scale mean anything: in the paper it is only a feature.
        terms["hyper_bpp_estimate"] = out.hyper_rate
        loss += out.hyper_rate
    return loss, terms | {"level": level}, out


def _idempotence(model: Sic, params: Params, out: Forward, level: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Eqs. 44 and 45 as means. Eq. 44 also covers the full reconstruction, on all its channels."""
    again = over_members(model.bind({"params": params}).analyse, out.pictures)
    errors = jnp.mean(jnp.square(again - out.latents), axis=(0, 2, 3))
    sent = model.sent(level)

    def mean_over(channels: jax.Array) -> jax.Array:
        return jnp.sum(jnp.mean(errors[:-1], axis=0) * channels) / jnp.maximum(jnp.sum(channels), 1)

    return mean_over(sent) + jnp.mean(errors[-1]), mean_over(~sent)


def _warmup(settings: LossSettings, rates: jax.Array, level: jax.Array, step: jax.Array) -> jax.Array:
    """Keeps every level in use: first by raising the lowest rate, then by Eq. 47."""
    # The sample standard deviation. The constant keeps its gradient finite when the rates are equal.
    std = jnp.sqrt(jnp.sum(jnp.square(rates - jnp.mean(rates))) / max(len(rates) - 1, 1) + 1e-12)
    return jnp.select(
        [step < settings.balance_steps, step < settings.balance_steps + settings.warmup_steps],
        [
            std - jnp.min(rates),
            settings.warmup_std_weight * std - settings.warmup_rate_weight * rates[level - 1],
        ],
    )
