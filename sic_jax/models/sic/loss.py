"""SIC's training loss: Eqs. 12 and 13, with the constraints of Eqs. 44 to 49."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax import losses
from sic_jax.contracts.architecture import Params
from sic_jax.entropy.samplers import Noise
from sic_jax.errors import SicError
from sic_jax.grids import STRIDE
from sic_jax.layers.batching import over_members
from sic_jax.layers.gradients import add_noise, ste_round, straight_through
from sic_jax.metrics import backbones, resnet
from sic_jax.metrics.perceptual import off_the_grid
from sic_jax.models.sic.network import Sic
from sic_jax.models.sic.settings import LossSettings


class Forward(NamedTuple):
    """What one pass through the codec gives. Rates are bits per pixel, averaged over the batch."""

    z_rate: jax.Array  # []
    level_rates: jax.Array  # [L], each level by itself
    rounded_rates: jax.Array  # [L], the same for rounded latents in place of noisy ones
    y_hat: jax.Array  # [B, h, w, C]
    latents: jax.Array  # [B, N, h, w, C]: M times ŷ with details sampled past the level, then perhaps ŷ whole
    pictures: jax.Array  # [B, N, H, W, 3], from `latents`, clamped to [0, 1]
    hyper_rate: jax.Array  # [], the rate of ŷ under h_s alone
    # If the loss has that term: ResNet-18's maps of the originals, [B, ...], and of `pictures`, [B, N, ...].
    features: tuple[list[jax.Array], list[jax.Array]] = ([], [])


def level_at(step: jax.Array, levels: int, settings: LossSettings) -> jax.Array:
    """The level that a step trains, counting steps from 0: L while balancing, then L, L − 1, … 1, L, …"""
    return levels - jnp.maximum(step - settings.balance_steps, 0) % levels


def picture_levels(step: jax.Array, levels: int, settings: LossSettings, batch: int) -> jax.Array:
    """[B]: the step's level for all, or with `mixed_levels`, levels that are spread evenly from it."""
    apart = settings.mixed_levels * (step >= settings.balance_steps) * (jnp.arange(batch) * levels // batch)
    return level_at(step + apart, levels, settings)


def forward(
    model: Sic, settings: LossSettings, params: Params, pixels: jax.Array, levels: jax.Array, key: jax.Array
) -> Forward:
    """Runs the codec at `levels` [B, N]: with noise for the rates, and straight-through rounding for all else."""
    net = model.bind({"params": params})
    y_key, z_key, detail_key = jax.random.split(key, 3)
    y, z = net.encode(pixels)
    y_hat = ste_round(y)
    find_rates = net.true_rates if settings.true_rate else net.rates
    rates = find_rates(add_noise(y, y_key), add_noise(z, z_key), y_hat, net.round_z(z))

    # The full reconstruction is the member with nothing left to sample, so g_s is compiled once.
    members = zip(levels.T, jax.random.split(detail_key, levels.shape[1]), strict=True)
    latents = jnp.stack([net.sample(y_hat, *rates.hyper, *Noise.draw(k, y.shape), level) for level, k in members], 1)
    pictures = over_members(lambda rows: net.synthesise(rows, levels.ravel()), latents).clip(0, 1)
    area = pixels.size // 3
    return Forward(
        z_rate=jnp.sum(rates.z_bits) / area,
        level_rates=jnp.sum(rates.level_bits, axis=0) / area,
        rounded_rates=jnp.sum(rates.rounded_bits, axis=0) / area,
        y_hat=y_hat,
        latents=latents,
        pictures=pictures,
        hyper_rate=jnp.sum(net.bits(jax.lax.stop_gradient(y_hat), rates.hyper)) / area,
    )


def loss_constants(settings: LossSettings, levels: int) -> dict[str, Any]:
    """The networks that the terms need, which may have to be downloaded. And the weights: others need no compiling."""
    if any(settings.likeness_weights) and settings.samples < 2:
        raise SicError("loss.likeness_weights compares samples: set loss.samples to 2 or more, or those weights to 0")
    constraints = {"synset": np.float32(settings.synset_weight), "detail": np.float32(settings.detail_weight)}
    needed = any(settings.lpips_weights + settings.texture_weights + settings.likeness_weights)
    return {
        "lpips": backbones.load_weights("alexnet") if needed else None,
        "resnet": resnet.load_weights() if any(settings.resnet_weights) else None,
        "weights": settings.weights(levels) | constraints,
    }


def sic_loss(
    model: Sic,
    settings: LossSettings,
    params: Params,
    constants: dict[str, Any],
    pixels: jax.Array,
    step: jax.Array,
    key: jax.Array,
    needs_top: bool = False,
) -> tuple[jax.Array, dict[str, jax.Array], Forward]:
    """The loss at a step counted from 0, its terms, and the pass that they came from.

    The last of that pass's pictures is the top level's, if the loss or the caller needs it.
    """
    top, net, samples = model.arch.levels, model.bind({"params": params}), settings.samples
    level, levels = level_at(step, top, settings), picture_levels(step, top, settings, len(pixels))
    with_top = needs_top or settings.decodes_top
    members = jnp.stack([levels] * samples + [jnp.full_like(levels, top)] * with_top, axis=1)
    out = forward(model, settings, params, pixels, members, key)
    errors = _errors(settings, constants["lpips"], pixels, out.pictures, grid_key := jax.random.fold_in(key, 1))
    if constants["resnet"] is not None:
        real, fakes = _features(constants["resnet"], pixels, out.pictures, grid_key if settings.off_grid else None)
        errors["resnet_texture"] = losses.feature_statistics(real, fakes).reshape(members.shape)
        out = out._replace(features=(real, [each.reshape(*members.shape, *each.shape[1:]) for each in fakes]))
    weights = {name: jnp.asarray(row) for name, row in constants["weights"].items()}
    rates = out.z_rate + jnp.cumsum(out.level_rates)

    def tradeoff(at: jax.Array, rate_at: jax.Array, members: slice) -> tuple[jax.Array, dict[str, jax.Array]]:
        """Eq. 13."""
        terms = {name: jnp.mean(error[:, members], axis=1) for name, error in errors.items()}
        loss = losses.weighted_sum(terms, {name: weights[name][at - 1] for name in terms})
        loss += jnp.mean((weights["rate"] * rates)[rate_at - 1])
        return loss, jax.tree.map(jnp.mean, terms | {"bpp_estimate": rates[rate_at - 1]})

    # Every level's rate is known anyway, so with mixed levels their mean replaces a sample of them.
    loss, terms = tradeoff(levels, jnp.arange(1, top + 1) if settings.mixed_levels else level, slice(samples))
    if with_top:
        top_loss, top_terms = tradeoff(jnp.array(top), jnp.array(top), slice(samples, None))
        terms |= {f"top_{name}": value for name, value in top_terms.items()}
        loss = settings.alpha * loss + (1 - settings.alpha) * top_loss
    terms["warmup"] = _warmup(settings, out, level, step)
    loss += terms["warmup"]
    if settings.synset_weight or settings.detail_weight:
        rows = out.latents.reshape(-1, *out.latents.shape[2:])
        again = over_members(lambda pictures: net.analyse_again(pictures, rows), out.pictures)
        both = idempotence(again, out.latents, model.sent(members).reshape(*members.shape, -1))
        terms["synset"], terms["detail"] = (jnp.where(step < settings.balance_steps, 0, term) for term in both)
        loss += losses.weighted_sum({name: terms[name] for name in ("synset", "detail")}, weights)
    if model.arch.sampler == "gaussian":
        # Nothing else makes h_s's own scale mean anything: in the paper it is only a feature.
        terms["hyper_bpp_estimate"] = out.hyper_rate
        loss += out.hyper_rate
    if model.arch.centred_z:
        # The authors give this an optimiser of its own. It moves the medians, and adds nothing to the loss's value.
        loss += straight_through(jnp.zeros(()), net.median_error())
    return loss, terms | {"level": level}, out


def idempotence(again: jax.Array, latents: jax.Array, sent: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Eqs. 44 and 45, from `Forward.latents`, g_a's output for their pictures, and the channels `sent`, [B, N, C].

    Each is a mean over all N pictures. In a full one, every channel counts as sent and none as a detail.
    """
    errors = jnp.mean(jnp.square(again - latents), axis=(2, 3))

    def over(channels: jax.Array) -> jax.Array:
        return jnp.mean(jnp.sum(errors * channels, axis=-1) / jnp.maximum(jnp.sum(channels, axis=-1), 1))

    return over(sent), over(~sent)


def rate_deviation(rates: jax.Array) -> jax.Array:
    """The sample standard deviation. The constant keeps its gradient finite when the rates are equal."""
    return jnp.sqrt(jnp.sum(jnp.square(rates - jnp.mean(rates))) / max(len(rates) - 1, 1) + 1e-12)


def _errors(
    settings: LossSettings, alexnet: backbones.Weights | None, pixels: jax.Array, pictures: jax.Array, key: jax.Array
) -> dict[str, jax.Array]:
    """[B, N] for the MSE, and for each other distortion that has a weight."""

    def shifted(x: jax.Array) -> jax.Array:
        """A decoder would otherwise learn where a term's cells lie, and draw their borders."""
        return jnp.roll(x, jax.random.randint(key, (2,), 0, STRIDE), (1, 2)) if settings.off_grid else x

    terms: dict[str, Callable[..., jax.Array]] = {
        "mse": losses.mse,
        "ssimulacra2_error": losses.ssimulacra2_error,
        "band_energies": lambda *pair: losses.band_energies(*map(shifted, pair)),
        "halos": lambda *pair: losses.halos(*map(shifted, pair)),
        "grid": losses.grid,
    }
    used = [name for name, weights in settings.lists.items() if name == "mse" or any(weights)]

    def of_rows(rows: jax.Array) -> dict[str, jax.Array]:
        found = {name: terms[name](pixels.repeat(pictures.shape[1], axis=0), rows) for name in used if name in terms}
        if alexnet is not None:
            synonyms = settings.samples if "likeness" in used else 1
            found |= losses.alexnet_terms(pixels, rows, key if settings.off_grid else None, alexnet, synonyms)
        return {name: term for name, term in found.items() if name in used}

    return over_members(of_rows, pictures)


def _features(
    weights: backbones.Weights, pixels: jax.Array, pictures: jax.Array, key: jax.Array | None
) -> list[list[jax.Array]]:
    """ResNet-18's maps of the originals, and of all B × N pictures. It sees the fine detail that AlexNet misses."""
    pair = [pixels, pictures.reshape(-1, *pixels.shape[1:])]
    return [resnet.features(weights, each if key is None else off_the_grid(key, each)[0]) for each in pair]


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
