"""Trains adaptive bit-plane SIC. Each step takes one pass, and decodes what is known before it."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import (
    Inputs,
    Outcome,
    Recipe,
    Update,
    Weights,
    check_compute,
    check_parent,
    loss_metrics,
)
from sic_jax.contracts.settings import RunSettings
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.layers.gradients import straight_through
from sic_jax.layers.resampling import repeat_edges
from sic_jax.models.photo import estimate, network
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import LONGEST, UNIT
from sic_jax.models.photo.distortion import Distortion, mean_errors, step_size
from sic_jax.models.photo.network import AdaptiveNetworks
from sic_jax.models.photo.parts import Parts
from sic_jax.models.photo.settings import AdaptiveLoss

# The rate proxy is ½ log₂(1 + (coefficient / step)² / this).
_STEP_ERROR = 0.24
# The policy needs the cost of bits that it does not ask for, so the flags' network learns those too, at this weight.
_UNASKED = 0.1
_FLAGS_WEIGHT = 5.0
# Small, so that only the first pass's own biases follow it.
_FIRST_PASS_WEIGHT = 1e-3
# 2³² over the golden ratio. Its multiples spread the passes evenly over any run of steps.
_GOLDEN = np.uint32(2654435769)
_TEXTURE_KEYS = ("texture_width", "texture_depth", "usual_realism")


class AdaptiveObjective:
    """Starts from `parent` if there is one, and from a plain lapped transform otherwise."""

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        self._arch: AdaptiveArchitecture = settings.model
        self._settings, self._parent = settings, parent
        if parent is not None and parent.arch.kind == self._arch.kind and self._arch == AdaptiveArchitecture():
            # A config that sets no size, such as `tune`, takes those of its parent.
            same_passes = parent.arch.passes == self._arch.passes
            self._arch = dataclasses.replace(parent.arch, channels=self._arch.channels) if same_passes else parent.arch
        check_parent(parent, self._arch, free=(*_TEXTURE_KEYS, "channels"))
        check_compute(settings)
        if parent is not None:  # Its texture decoder is kept as it is.
            self._arch = dataclasses.replace(parent.arch, channels=self._arch.channels)
        elif self._arch.has_generator:
            raise SicError("model.texture_width must be 0: the texture decoder has a stage of its own")
        self.constants: dict[str, jax.Array] = {}
        self.loss_metrics = loss_metrics(parent, psnr=1, ssimulacra2=settings.loss.ssimulacra2_weights)
        self.updates = [Update("codec", self._loss, settings.optimizer, decays=_decays)]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": _trained(AdaptiveNetworks(self._arch).param_shapes())}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        parent = self._parent
        return {
            "codec": _trained(parent.params if parent else AdaptiveNetworks(self._arch).new_params(self._settings.seed))
        }

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return AdaptiveNetworks(self._arch).export(
            (self._parent.params if self._parent else {}) | weights["codec"].params
        )

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        arch, settings, pixels, params = self._arch, self._settings.loss, inputs.batch["pixels"], weights.params
        basis = params["basis"] if settings.learn_basis else jax.lax.stop_gradient(params["basis"])
        parts, done = Parts(arch, params | {"matrices": network.matrices(basis)}), passes_done(arch, inputs.step)
        number, last = jnp.minimum(done, arch.passes - 1), jnp.maximum(done - 1, 0)
        context, area = parts.context(number), pixels.size / 3
        step = step_size(arch, number)

        coefficients = parts.split_means(parts.analyse(pixels))
        signs, magnitudes = jax.lax.stop_gradient((jnp.sign(coefficients), jnp.abs(coefficients)))
        activity_map = estimate.activity_of(magnitudes)
        before = parts.shifts_before(activity_map, magnitudes, done)
        offsets, after = estimate.ask(context, activity_map, magnitudes, before)
        bits = estimate.bits(context, params["curves"], activity_map, magnitudes, before, after) * (done < arch.passes)
        flags = jnp.sum(bits * jnp.where(after < before, 1, _UNASKED * estimate.in_use(context)))

        # What one more bit of each coefficient would change, and cost, where the pass asks for at most that.
        values, finer = signs * estimate.centroids(magnitudes, before), jnp.maximum(before - 1, 0)
        usable = (before > 0) & (before < LONGEST) & (after >= finer) & (done < arch.passes)
        change = usable * (signs * estimate.centroids(magnitudes, finer) - values)
        worth = change * jnp.square(step / (estimate.power_of_two(finer) * UNIT))
        # Later passes have more bits, and would otherwise outweigh the first. Before the first, there is no picture.
        share = jnp.sqrt(16 * step)
        seen = share * (done > 0)
        values = teach_policy(straight_through(values, coefficients), offsets, worth, usable * bits * (seen / area))
        known = estimate.for_decoders(activity_map, magnitudes, before, last)
        pictures = parts.synthesise(parts.split_means(values, True), known)

        errors, measure = mean_errors(pixels, pictures), Distortion(arch, settings, last)
        distortion, scale, mse = measure.value(errors), measure.scale(errors, number), errors[0]
        in_steps = coefficients * UNIT / (step * jnp.exp2(jax.lax.stop_gradient(offsets)))
        stand_in = jnp.sum(jnp.log2(1 + _with_neighbours(jnp.square(in_steps)) / _STEP_ERROR)) / (2 * area)
        shaping = scale * (distortion - jax.lax.stop_gradient(distortion)) + settings.sparsity * stand_in
        loss = share * _FLAGS_WEIGHT * flags / area + seen * shaping
        loss += _FIRST_PASS_WEIGHT * _first_pass_drift(parts, activity_map, magnitudes)
        metrics = {"distortion": distortion, "mse": mse, "pass_bpp_estimate": jnp.sum(bits * (after < before)) / area}
        return loss, Outcome(metrics | {"rate_stand_in": stand_in})


def _first_pass_drift(parts: Parts, activity_map: jax.Array, magnitudes: jax.Array) -> jax.Array:
    """No picture comes before the first pass, so nothing teaches its policy. This holds its mean offsets at zero.

    They would otherwise drift with the weights that all passes share, and spend bits that no later pass can take back.
    """
    context = parts.context(jnp.zeros((), int))
    offsets, _ = estimate.ask(context, activity_map, magnitudes, jnp.full_like(magnitudes, LONGEST))
    return jnp.mean(jnp.square(jnp.mean(offsets, axis=(0, 1, 2))) * estimate.in_use(context))


def _with_neighbours(x: jax.Array) -> jax.Array:
    """Half of each value, and half the mean of the four beside it: a large coefficient costs less among others."""
    wide = repeat_edges(x, [(1, 1)] * 2)
    return x / 2 + (wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] + wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:]) / 8


def _decays(path: tuple[str, ...]) -> bool:
    """Only the networks' kernels are better for being small. Decay would also move a basis that is frozen."""
    return path[-1] == "kernel" and path[0] != "basis"


def _trained(params: dict) -> Weights:
    return Weights({name: part for name, part in params.items() if name not in ("matrices", "texture")})


def passes_done(arch: AdaptiveArchitecture, step: jax.Array) -> jax.Array:
    """From 0 to all passes. Those of the levels up to the usual one come twice as often as the others."""
    every = np.arange(arch.passes + 1)
    choices = np.repeat(every, 1 + ((every > 0) & (every <= arch.passes_of(arch.usual_level).stop)))
    return jnp.asarray(choices)[(step.astype(jnp.uint32) * _GOLDEN >> 16) * len(choices) >> 16]


@jax.custom_vjp
def teach_policy(values: jax.Array, offsets: jax.Array, worth: jax.Array, bits: jax.Array) -> jax.Array:
    """Returns `values`. On the way back, the distortion's gradient there tells the policy what a bit would gain.

    A change to the expected value lowers a quadratic distortion by half its gradient times the change. The offsets get
    the gradient of e^ρ · bits − ρ · gain, whose minimum has e^ρ equal to the mean gain over the mean bits, for
    ρ = −2 ln 2 · offset. So where the policy's steps are reached, every bit gains the same.
    """
    return values


def _teach_backward(saved: tuple[jax.Array, ...], slope: jax.Array) -> tuple[jax.Array | None, ...]:
    offsets, worth, bits = saved
    gain = -2 * slope * worth * jnp.exp2(2 * offsets)
    return slope, 2 * math.log(2) * (gain - bits), None, None


teach_policy.defvjp(lambda values, *rest: (values, rest), _teach_backward)

RECIPE = Recipe(AdaptiveObjective, {"model": AdaptiveArchitecture(), "loss": AdaptiveLoss()})
