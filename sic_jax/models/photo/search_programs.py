"""The programs that the encoder's search runs. They have no graphs, so XLA compiles them for each size."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Program
from sic_jax.models.photo import estimate
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.blocks import Known
from sic_jax.models.photo.distortion import Distortion, mean_errors
from sic_jax.models.photo.parts import Parts
from sic_jax.models.photo.settings import AdaptiveLoss

# With training's weights, the search gives up PSNR at high rates for hardly any more SSIMULACRA2.
_LOSS = AdaptiveLoss(ssimulacra2_weights=tuple(weight / 2 for weight in AdaptiveLoss.ssimulacra2_weights))


def of(arch: AdaptiveArchitecture) -> dict[str, Program]:
    def run(name: str, params: Params, exact: object, *inputs: jax.Array) -> object:
        return functions[name](Parts(arch, params), *inputs)

    functions: dict[str, Callable[..., object]] = {
        "ideal_steps": _ideal_steps,
        "error_weights": _error_weights,
        "slopes": _slopes,
        "mean_slopes": _mean_slopes,
    }
    return {name: Program(functools.partial(run, name)) for name in functions}


def _ideal_steps(
    parts: Parts, activity_map: jax.Array, integers: jax.Array, shifts: jax.Array, number: jax.Array
) -> jax.Array:
    """The steps that the policy wants, before they are rounded to powers of two."""
    offsets, _ = estimate.ask(parts.context(number), *_batches(activity_map, jnp.abs(integers), shifts))
    return jnp.exp2(offsets[0] + jnp.asarray(parts.arch.usual_shifts)[number])


def _error_weights(parts: Parts, errors: jax.Array, number: jax.Array) -> jax.Array:
    """What each of `mean_errors` adds to the distortion of a pixel, near these values of them."""
    distortion = Distortion(parts.arch, _LOSS, number)
    return distortion.scale(errors, number) * jax.grad(distortion.value)(errors)


def _slopes(parts: Parts, weights: jax.Array, pixels: jax.Array, *maps: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The `mean_errors`, and the gradient of their weighted sum by the values that the decoder is given."""
    pixels, values, lengths, shifts, grains = _batches(pixels, *maps[:-1])
    known = Known(lengths, shifts, grains, maps[-1])
    errors, back = jax.vjp(lambda x: mean_errors(pixels / 255, parts.synthesise(x, known)), values)
    return errors, back(weights)[0][0]


def _mean_slopes(parts: Parts, means: jax.Array, slopes: jax.Array) -> jax.Array:
    """Takes the gradient back through the inverse wavelet."""
    return jax.vjp(lambda x: parts.split_means(x[None], True)[0], means)[1](slopes)[0]


def _batches(*maps: jax.Array) -> list[jax.Array]:
    return [each[None].astype(jnp.float32) for each in maps]
