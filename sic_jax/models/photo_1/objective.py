"""Trains bit-plane SIC. Each picture of a batch is decoded at a level of its own."""

import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict, unflatten_dict

from sic_jax.contracts.architecture import Params
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import (
    Inputs,
    Outcome,
    PresetChange,
    Recipe,
    Update,
    Weights,
    check_compute,
    check_parent,
    loss_metrics,
)
from sic_jax.contracts.settings import RunSettings, stretched
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.grids import space_to_depth
from sic_jax.layers.gradients import straight_through
from sic_jax.metrics import backbones
from sic_jax.metrics.perceptual import lpips_distance, lpips_features, off_the_grid
from sic_jax.metrics.ssimulacra import weighted_error
from sic_jax.models.photo_1.architecture import BitplaneArchitecture
from sic_jax.models.photo_1.flag_model import at
from sic_jax.models.photo_1.network import BitplaneNetworks, BitplaneSic
from sic_jax.models.photo_1.settings import BitplaneLoss

# The rate's stand-in is ½ log₂(1 + (coefficient / step)² / this). At about the squared error of a step of 1, its
# gradient balances that of the straight-through distortion alike for rare and for large coefficients.
_STEP_ERROR = 0.12
_DEPTHS = ("analysis_depth", "synthesis_depth", "filter_depth")


class BitplaneObjective:
    """Starts from `parent` if there is one, and from a plain lapped transform otherwise."""

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        self._arch: BitplaneArchitecture = settings.model
        self._settings, self._parent = settings, parent
        # A depth may grow, and is compared only if it does not.
        grown = [key for key in _DEPTHS if getattr(self._arch, key) > getattr(parent and parent.arch, key, 0)]
        check_parent(parent, self._arch, free=grown)
        _check(settings, self._arch)
        self.constants = {"lpips": backbones.load_weights("alexnet")} if any(settings.loss.lpips_weights) else {}
        loss = settings.loss
        self.loss_metrics = loss_metrics(
            parent, psnr=loss.distortion_weights, lpips=loss.lpips_weights, ssimulacra2=loss.ssimulacra2_weights
        )
        self.updates = [Update("codec", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(BitplaneNetworks(self._arch).param_shapes())}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        if self._parent is not None and self._parent.arch == self._arch:
            return {"codec": Weights(self._parent.params)}
        params = BitplaneNetworks(self._arch).new_params(self._settings.seed)
        return {"codec": Weights(params if self._parent is None else deepened(self._parent.params, params))}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return BitplaneNetworks(self._arch).export(weights["codec"].params)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """SIC's Eq. 13 at one level for each picture, with a stand-in for the rate and a concave distortion."""
        arch, settings, pixels = self._arch, self._settings.loss, inputs.batch["pixels"]
        picture_key, flag_key = jax.random.split(inputs.key)
        level_key, noise_key, offset_key = jax.random.split(picture_key, 3)
        net, area = BitplaneSic(arch).bind({"params": weights.params}), pixels[0, ..., 0].size
        level = spread_levels(level_key, len(pixels), settings.lowest_level, arch.levels)
        coefficients, activity = net.analyse(pixels)
        in_steps = coefficients * (at(arch.schedule.known, level) / at(arch.schedule.steps, level))
        noise = jax.random.uniform(noise_key, coefficients.shape, minval=-1)
        pictures = net.synthesise(straight_through(jnp.trunc(in_steps), in_steps), activity, noise, level)

        terms = {
            "rate_stand_in": jnp.sum(jnp.log2(1 + jnp.square(in_steps) / _STEP_ERROR), axis=(1, 2, 3)) / (2 * area),
            "distortion": distortion(pictures - pixels, settings),
        }
        given = [settings.rate_weights, settings.distortion_weights]
        if any(settings.lpips_weights):
            alexnet, pair = inputs.constants["lpips"], off_the_grid(offset_key, pixels, pictures)
            terms["lpips"] = lpips_distance(alexnet, *(lpips_features(alexnet, each) for each in pair))
            given.append(settings.lpips_weights)
        if any(settings.ssimulacra2_weights):
            terms["ssimulacra2_term"] = jnp.log(weighted_error(pixels, pictures) + 0.3)
            given.append(settings.ssimulacra2_weights)
        factors = jnp.asarray(stretched(given, arch.levels))[:, level - 1]
        loss = jnp.mean(jnp.sum(factors * jnp.stack(list(terms.values())), axis=0))

        # The entropy model learns the true integers, and does not steer the transforms.
        latents = jax.lax.stop_gradient((coefficients, activity))
        first = jnp.mean(net.first_bits(*latents)) / area
        later = jnp.mean(net.later_bits(*latents, spread_levels(flag_key, len(pixels), 2, arch.levels))) / area
        top = first + (arch.levels - 1) * later
        terms |= {"mse": jnp.square(pictures - pixels), "first_bpp_estimate": first, "top_bpp_estimate": top}
        return loss + top, Outcome(jax.tree.map(jnp.mean, terms))


def deepened(trained: Params, fresh: Params) -> Params:
    """`trained` with the blocks that only `fresh` has. Their last layers start at zero, so they change nothing."""
    blocks = {path: value * ("mix_" not in "/".join(path)) for path, value in flatten_dict(fresh).items()}
    return unflatten_dict(blocks | flatten_dict(trained))


def _check(settings: RunSettings, arch: BitplaneArchitecture) -> None:
    """Refuses settings that do not suit the network."""
    loss, crop = settings.loss, settings.data.crop_size
    if crop % loss.patch or crop < 48:
        raise SicError(f"data.crop_size must be at least 48 and a multiple of loss.patch, {loss.patch}; got {crop}")
    if loss.lowest_level > arch.levels:
        raise SicError(f"loss.lowest_level is {loss.lowest_level}, and the model has only {arch.levels} levels")
    check_compute(settings)


def distortion(errors: jax.Array, settings: BitplaneLoss) -> jax.Array:
    """[B], for errors [B, H, W, 3]. Below a power of 1, one counts for more in a smooth patch than in a busy one."""
    patches = space_to_depth(errors, settings.patch)
    # A patch's mean error, less its grey part. The eye sees such a cast long before MSE or LPIPS do.
    casts = jnp.var(jnp.mean(patches.reshape(*patches.shape[:3], -1, 3), axis=-2), axis=-1)
    damage = jnp.mean(jnp.square(patches), axis=-1) + settings.cast_weight * casts + settings.error_floor
    return jnp.mean(damage**settings.power, axis=(1, 2)) / settings.power


def spread_levels(key: jax.Array, count: int, lowest: int, highest: int) -> jax.Array:
    """[count] levels, evenly spaced from a random start, so that every batch holds about the same mix."""
    span = highest - lowest + 1
    return lowest + (jax.random.randint(key, (), 0, span * count) + span * jnp.arange(count)) // count % span


# `small` and `tiny` once trained on LPIPS.
_PRESET_CHANGES = (
    PresetChange("loss.lpips_weights", (1.25, 18.0), (0.0,)),
    PresetChange("loss.ssimulacra2_weights", (0.0,), (0.62,)),
)
RECIPE = Recipe(BitplaneObjective, {"model": BitplaneArchitecture(), "loss": BitplaneLoss()}, _PRESET_CHANGES)
