"""Exports an entropy model to integers, and holds the result to the float model that was trained."""

import functools
from typing import Any

import jax
import numpy as np

from sic_jax import compilation
from sic_jax.coding.exact import entropy_model
from sic_jax.coding.exact.fixed_point import ONE
from sic_jax.coding.exact.latent_coding import LatentCoder
from sic_jax.entropy.gaussian import SCALE_FLOOR
from sic_jax.entropy.quantisation import Params, quantise_entropy_model
from sic_jax.errors import SicError

# The latents that both forms predict: a grid with positions whose whole window lies inside it.
_SIZE = 7, 8
# Rounding to integers moves a prediction by about a thousandth of its channel's unit.
_TOLERANCE = 0.02
_MOST_OUTLIERS = 0.01
_LARGEST_SCALE = 2_000


def exact_tensors(model: Any, params: Params, spread: np.ndarray) -> dict[str, np.ndarray]:
    """For an `EntropyModel` and its parameters."""
    layout = model.layout
    try:
        tensors = quantise_entropy_model(layout, params, params.get("z_medians"), spread)
    except (KeyError, ValueError) as error:
        raise _differs("has other layers") from error
    if {name: tensor.shape for name, tensor in tensors.items()} != entropy_model.tensor_shapes(layout):
        raise _differs("has layers of other sizes")

    rng, exact = np.random.default_rng(0), entropy_model.ExactModel(layout, tensors)
    y = np.rint(spread * rng.normal(size=(*_SIZE, layout.channels))).astype(np.int64)
    z = exact.z_centres + rng.integers(-1, 2, (2, 2, layout.hyper_channels))
    side = [rng.integers(0, 2, (*_SIZE, layout.side_channels))] if layout.side_channels else []
    scale, mean = LatentCoder(exact).predictions(y, exact.hyper(z, *_SIZE, *side)) / ONE
    inputs = (each[None].astype(np.float32) for each in (y + mean * layout.centred, z + exact.z_offsets / ONE, *side))
    float_mean, float_scale = (np.asarray(part)[0] for part in _predict(model)(params, *inputs))
    if layout.magnitudes:
        scale = np.exp(np.minimum(scale, np.log(_LARGEST_SCALE)))
    scale, float_scale = np.clip([scale, float_scale], SCALE_FLOOR, _LARGEST_SCALE)

    def apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return ~(np.abs(first - second) <= _TOLERANCE * (np.maximum(spread, 1) + np.abs(first)))

    if (share := np.mean(apart(mean, float_mean) | apart(scale, float_scale))) > _MOST_OUTLIERS:
        raise _differs(f"predicts {share:.0%} of the latents otherwise")
    return tensors


@functools.cache
def _predict(model: Any) -> Any:
    def predict(params: Params, *inputs: jax.Array) -> Any:
        return model.apply({"params": params}, *inputs, method="predict")[0]

    return compilation.jit(predict, quick=True)


def _differs(how: str) -> SicError:
    return SicError(
        f"the entropy model cannot be exported: it {how} than its integer form, so files would not have the rate that "
        "was trained. Undo the change to it, or code a model of your own with `entropy.compress_gaussian`"
    )
