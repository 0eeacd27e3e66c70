"""A network's training state, and the compiled step that updates it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from clu.metrics import Average
from jax.sharding import NamedSharding, PartitionSpec

from sic_jax import compilation
from sic_jax.contracts.objective import Batch, Inputs, Outcome, Tree, Update, Weights
from sic_jax.contracts.settings import OptimizerSettings
from sic_jax.training.optimizer import direction
from sic_jax.training.sharding import AXES, Layout


class NetworkState(NamedTuple):
    weights: Weights
    optimizer: optax.OptState
    average: Tree  # The parameters' moving average, or None.
    skipped: jax.Array  # Steps whose loss or gradient was not finite.
    skipped_in_a_row: jax.Array

    @property
    def exported(self) -> Weights:
        return self.weights if self.average is None else self.weights._replace(params=self.average)


class Clock(NamedTuple):
    """The scalars that the host gives a step. Its random key comes from these, so none is saved."""

    seed: np.uint32
    step: np.int32
    learning_rate: np.float32


def state_shapes(weights: Weights, settings: OptimizerSettings) -> NetworkState:
    """The shapes and types of a network's state."""
    counter: Any = jax.ShapeDtypeStruct((), jnp.int32)
    optimizer = jax.eval_shape(direction(settings).init, weights.params)
    return NetworkState(weights, optimizer, weights.params if settings.ema_decay else None, counter, counter)


def initial_state(weights: Weights, settings: OptimizerSettings) -> NetworkState:
    """A network's state before the first step, on the host. The optimiser's state and the counters start at zero."""
    zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), state_shapes(weights, settings))
    return zeros._replace(weights=weights, average=weights.params if settings.ema_decay else None)


def compile_update(update: Update, index: int, layout: Layout, accumulate: int, quick: bool) -> Any:
    """The jitted `(state, others, constants, batch, clock) -> (state, metrics, passed_on)`; state is donated."""

    def step(
        state: NetworkState, others: dict[str, Weights], constants: Tree, batch: Batch, clock: Clock
    ) -> tuple[NetworkState, dict[str, jax.Array], Batch]:
        # Gather the weights whole. Left sharded, XLA may split the activations by feature instead.
        weights, others = jax.lax.with_sharding_constraint((state.weights, others), layout.replicated)
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(clock.seed), index), clock.step)

        def gradient(part: Batch, key: jax.Array) -> tuple[Tree, Outcome]:
            inputs = Inputs(others, constants, part | {"pixels": part["pixels"] / 255}, jnp.asarray(clock.step), key)
            (loss, outcome), grads = jax.value_and_grad(
                lambda params: update.loss(weights._replace(params=params), inputs), has_aux=True
            )(weights.params)
            # Sum whole gradients, then split them, for the same reason.
            grads = jax.lax.with_sharding_constraint(grads, layout.replicated)
            grads = jax.lax.with_sharding_constraint(grads, layout.state(grads))
            return grads, outcome._replace(metrics=outcome.metrics | {"loss": loss})

        if accumulate == 1:
            grads, outcome = gradient(batch, key)
        else:
            grads, outcome = _accumulated(gradient, weights.params, batch, key, accumulate, layout)
        state, metrics = _apply(update, state, grads, outcome, clock)
        metrics = {update.prefix + name: value for name, value in metrics.items()}
        return jax.lax.with_sharding_constraint(
            (state, metrics, outcome.passed_on or {}), (layout.state(state), layout.replicated, layout.batch)
        )

    return compilation.jit(step, quick=quick, platform=layout.platform, donate_argnums=0)


def _accumulated(
    gradient: Any, params: Tree, batch: Batch, key: jax.Array, parts: int, layout: Layout
) -> tuple[Tree, Outcome]:
    """The mean gradient over parts of the batch, one after the other."""
    # Part p takes rows p, p + parts, …, so no row has to leave its device.
    split = jax.tree.map(lambda x: x.reshape(-1, parts, *x.shape[1:]).swapaxes(0, 1), batch)
    split = jax.lax.with_sharding_constraint(split, NamedSharding(layout.mesh, PartitionSpec(None, AXES)))

    def add(total: Tree, inputs: tuple[Batch, jax.Array]) -> tuple[Tree, Outcome]:
        grads, outcome = gradient(*inputs)
        return jax.tree.map(lambda a, b: a + b / parts, total, grads), outcome

    grads, stacked = jax.lax.scan(add, optax.tree.zeros_like(params), (split, jax.random.split(key, parts)))
    return grads, Outcome(
        {name: Average.from_model_output(values).compute() for name, values in stacked.metrics.items()},
        jax.tree.map(lambda x: x[-1], stacked.statistics),
        jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:]), stacked.passed_on),
    )


def _apply(
    update: Update, state: NetworkState, grads: Tree, outcome: Outcome, clock: Clock
) -> tuple[NetworkState, dict[str, jax.Array]]:
    """Takes the optimiser's step, unless anything in it is not finite."""
    settings, decaying = update.optimizer, state.weights.params
    if decays := update.decays:
        decaying = jax.tree.map_with_path(lambda path, x: x * decays(tuple(each.key for each in path)), decaying)
    change, optimizer = direction(settings).update(grads, state.optimizer, decaying)
    params = jax.tree.map(lambda p, d: p - clock.learning_rate * d, state.weights.params, change)
    average = state.average
    if average is not None:
        # A shorter memory at first, so that the average of a short run is not mostly the starting point.
        taken = optax.tree.get(state.optimizer, "count")
        decay = jnp.minimum(settings.ema_decay, (1 + taken) / (10 + taken))
        average = optax.incremental_update(params, average, 1 - decay)

    norm = optax.tree.norm(grads)
    weights = Weights(params, outcome.statistics)
    finite = jnp.isfinite(outcome.metrics["loss"] + norm + optax.tree.norm(weights))
    moved = NetworkState(weights, optimizer, average, state.skipped, jnp.zeros_like(state.skipped))
    skipped = state._replace(skipped=state.skipped + 1, skipped_in_a_row=state.skipped_in_a_row + 1)
    state = optax.tree.where(finite, moved, skipped)
    return state, outcome.metrics | {
        "gradient_norm": norm,
        "learning_rate": jnp.asarray(clock.learning_rate),
        "skipped_steps": state.skipped,
        "skipped_in_a_row": state.skipped_in_a_row,
    }
