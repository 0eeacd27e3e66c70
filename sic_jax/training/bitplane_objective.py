"""Trains bit-plane SIC. Each picture of a batch is decoded at a level of its own."""

import dataclasses

import jax
import jax.numpy as jnp

from sic_jax.codec.model_file import Model
from sic_jax.data.stream import Stream
from sic_jax.entropy.bitplanes import at
from sic_jax.errors import SicError
from sic_jax.layers.gradients import straight_through
from sic_jax.layers.resampling import space_to_depth
from sic_jax.metrics import backbones
from sic_jax.metrics.perceptual import lpips_distance, lpips_features
from sic_jax.models.architecture import Params
from sic_jax.models.bitplane import BitplaneArchitecture, BitplaneSic
from sic_jax.models.catalogue import init_params, param_shapes
from sic_jax.training.objective import Inputs, Outcome, Update, Weights, check_parent
from sic_jax.training.settings import BitplaneLoss, Settings
from sic_jax.training.sic_loss import stretched

# The rate's stand-in is ½ log₂(1 + (coefficient / step)² / this). At about the squared error of a step of 1, its
# gradient balances that of the straight-through distortion alike for rare and for large coefficients.
_STEP_ERROR = 0.12
# AlexNet's first stride.
_LPIPS_GRID = 4


class BitplaneObjective:
    """Starts from `parent` if there is one, and from a plain lapped transform otherwise."""

    def __init__(self, settings: Settings, parent: Model | None) -> None:
        self._arch: BitplaneArchitecture = settings.model
        self._settings, self._parent = settings, parent
        check_parent(parent, self._arch)
        _check(settings, self._arch)
        self.constants = {"lpips": backbones.load_weights("alexnet")}
        self.updates = [Update("codec", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(param_shapes(self._arch))}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        params = init_params(self._arch, self._settings.seed) if self._parent is None else self._parent.params
        return {"codec": Weights(params)}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return Model.export(self._arch, weights["codec"].params)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        pixels, (picture_key, level_key) = inputs.batch["pixels"], jax.random.split(inputs.key)
        lpips_weights, area = inputs.constants["lpips"], pixels[0, ..., 0].size
        out = tradeoff(self._arch, self._settings.loss, weights.params, lpips_weights, pixels, picture_key)
        # The entropy model learns the true integers, and does not steer the transforms.
        net = BitplaneSic(self._arch).bind({"params": weights.params})
        latents = jax.lax.stop_gradient((out.coefficients, out.activity))
        first = jnp.mean(net.first_bits(*latents)) / area
        later = jnp.mean(net.later_bits(*latents, spread_levels(level_key, len(pixels), 2, self._arch.levels))) / area
        top = first + (self._arch.levels - 1) * later
        return out.loss + top, Outcome(out.terms | {"first_bpp_estimate": first, "top_bpp_estimate": top})


def _check(settings: Settings, arch: BitplaneArchitecture) -> None:
    """Refuses settings that do not suit the network."""
    loss, crop = settings.loss, settings.data.crop_size
    if crop % loss.patch or crop < 48:
        raise SicError(f"data.crop_size must be at least 48 and a multiple of loss.patch, {loss.patch}; got {crop}")
    if loss.lowest_level > arch.levels:
        raise SicError(f"loss.lowest_level is {loss.lowest_level}, and the model has only {arch.levels} levels")
    if settings.compute.dtype != "float32" or settings.compute.remat:
        raise SicError("bit-plane SIC is small, and offers neither compute.dtype=bfloat16 nor compute.remat")


@dataclasses.dataclass(frozen=True)
class Tradeoff:
    """One pass through the transforms, and its loss."""

    loss: jax.Array
    terms: dict[str, jax.Array]
    coefficients: jax.Array
    activity: jax.Array


def tradeoff(
    arch: BitplaneArchitecture,
    settings: BitplaneLoss,
    params: Params,
    lpips_weights: backbones.Weights,
    pixels: jax.Array,
    key: jax.Array,
) -> Tradeoff:
    """SIC's Eq. 13 at one level for each picture, with a stand-in for the rate and a concave distortion."""
    level_key, noise_key, offset_key = jax.random.split(key, 3)
    net, schedule = BitplaneSic(arch).bind({"params": params}), arch.schedule
    level = spread_levels(level_key, len(pixels), settings.lowest_level, arch.levels)
    coefficients, activity = net.analyse(pixels)
    in_steps = coefficients * (at(schedule.known, level) / at(schedule.steps, level))
    noise = jax.random.uniform(noise_key, coefficients.shape, minval=-1)
    pictures = net.synthesise(straight_through(jnp.trunc(in_steps), in_steps), activity, noise, level)

    rate = jnp.sum(jnp.log2(1 + jnp.square(in_steps) / _STEP_ERROR), axis=(1, 2, 3)) / (2 * pixels[0, ..., 0].size)
    errors = jnp.mean(space_to_depth(jnp.square(pictures - pixels), settings.patch), axis=-1)
    # Below a power of 1, an error counts for more in a smooth patch than in a busy one.
    distortion = jnp.mean((errors + settings.error_floor) ** settings.power, axis=(1, 2)) / settings.power
    # Cut at a random offset, or the decoder would learn where LPIPS's own grid lies.
    start = (0, *jax.random.randint(offset_key, (2,), 0, _LPIPS_GRID), 0)
    size = (len(pixels), pixels.shape[1] - _LPIPS_GRID, pixels.shape[2] - _LPIPS_GRID, 3)
    features = (lpips_features(lpips_weights, jax.lax.dynamic_slice(each, start, size)) for each in (pixels, pictures))
    lpips = lpips_distance(lpips_weights, *features)

    given = settings.rate_weights, settings.distortion_weights, settings.lpips_weights
    weights = jnp.asarray(stretched(given, arch.levels))[:, level - 1]
    loss = jnp.mean(jnp.sum(weights * jnp.stack([rate, distortion, lpips]), axis=0))
    terms = {"rate_stand_in": rate, "distortion": distortion, "mse": errors, "lpips": lpips}
    return Tradeoff(loss, jax.tree.map(jnp.mean, terms), coefficients, activity)


def spread_levels(key: jax.Array, count: int, lowest: int, highest: int) -> jax.Array:
    """[count] levels, evenly spaced from a random start, so that every batch holds about the same mix."""
    span = highest - lowest + 1
    return lowest + (jax.random.randint(key, (), 0, span * count) + span * jnp.arange(count)) // count % span
