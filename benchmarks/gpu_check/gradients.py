"""Each update's loss and gradient on the card, beside the CPU's in float32.

Without a card, the CPU runs the forms that a card would.
"""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.gpu_check.parts import Bench, Result
from benchmarks.gpu_check.setups import objective_of, settings_of
from sic_jax import SicError, compilation
from sic_jax.contracts.objective import Inputs, Update
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.training.inputs import open_data

# The largest relative errors, in the order of `_errors`. A latent that rounds the other way moves them all.
LIMITS = {"float32": (1e-3, 0.02, 0.02), "default precision": (0.02, 0.15, 0.25), "bfloat16": (0.02, 0.15, 0.25)}
# It gives a gradient to the layers behind those that start at zero.
_DISTURBANCE = 0.01


class _Evaluated(NamedTuple):
    loss: np.float64
    gradient: list[np.ndarray]  # A vector for each parameter.
    passed_on: dict[str, Any]
    variant: str  # A key of `LIMITS`.


def compare(bench: Bench, name: str) -> Result:
    spec, rng = f"{name}:tiny", np.random.default_rng(0)
    settings = settings_of(spec, "compute.dtype=float32", "data.processes=1", "batch_size=2")
    objective, data = objective_of(spec, settings), open_data(settings)
    try:
        halved = objective_of(spec, settings_of(spec, "compute.dtype=bfloat16"))
    except SicError:  # This network does not offer it.
        halved = objective

    def disturbed(x: Any) -> np.ndarray:
        return (x + rng.normal(0, _DISTURBANCE, x.shape)).astype(x.dtype)

    weights = {
        k: w._replace(params=jax.tree.map(disturbed, w.params)) for k, w in objective.initial_weights(data).items()
    }
    with contextlib.closing(data.batches(0, 2, range(2))) as batches:
        rows = next(batches)
    rows |= {"pixels": rows["pixels"] / np.float32(255)}

    found: Result = {"agrees": True}
    passed_on: list[tuple[range, Any]] = []
    for index, update in enumerate(objective.updates):
        if not (steps := range(settings.num_steps) if update.steps is None else update.steps):
            continue
        batch = rows | {key: x for active, more in passed_on if steps[-1] in active for key, x in more.items()}
        others = {key: each for key, each in weights.items() if key != update.network}
        given = weights[update.network], Inputs(others, objective.constants, batch, np.int32(steps[-1]), None)  # type: ignore[arg-type]
        expected = _evaluate(update, *given, jax.devices("cpu")[0], "cpu", "highest")
        passed_on.append((steps, expected.passed_on))
        for other, precision in ((objective, "highest"), (halved, "default")):
            ours = _evaluate(other.updates[index], *given, jax.devices()[0], "gpu", precision)
            errors = found[f"{index}:{update.network}, {ours.variant}"] = _errors(ours, expected)
            found["agrees"] &= bool(np.less(list(errors.values()), LIMITS[ours.variant]).all())
    return found


def _errors(ours: _Evaluated, expected: _Evaluated) -> dict[str, float]:
    """A few parameters make up most of a gradient's norm, so the median over parameters is there for the others."""

    def error(a: Any, b: Any) -> float:
        return float(np.linalg.norm(a - b) / np.linalg.norm(b))

    each = [error(a, b) for a, b in zip(ours.gradient, expected.gradient, strict=True) if b.any()]
    whole = error(np.concatenate(ours.gradient), np.concatenate(expected.gradient))
    return {"loss": error(ours.loss, expected.loss), "gradient": whole, "median_parameter": float(np.median(each))}


def _evaluate(update: Update, weights: Any, inputs: Inputs, device: Any, target: str, precision: str) -> _Evaluated:
    def both(weights: Any, inputs: Inputs) -> Any:
        inputs = inputs._replace(key=jax.random.key(0))
        return jax.value_and_grad(lambda p: update.loss(weights._replace(params=p), inputs), has_aux=True)(
            weights.params
        )

    with tracing_for(target), jax.default_matmul_precision(precision), jax.default_device(device):
        arguments = jax.device_put((weights, inputs), device)
        lowered = compilation.jit(both, quick=True, platform=device.platform).lower(*arguments)
        (loss, outcome), gradient = jax.device_get(lowered.compile()(*arguments))
    flat = [leaf.ravel().astype(np.float64) for leaf in jax.tree.leaves(gradient)]
    # Some networks stay in float32 whatever is asked for, so the program names its variant.
    variant = "bfloat16" if "xbf16>" in lowered.as_text() else "default precision"
    return _Evaluated(np.float64(loss), flat, outcome.passed_on or {}, "float32" if precision == "highest" else variant)
