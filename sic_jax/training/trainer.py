"""An objective laid out on the devices: its state, and one whole step."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Objective, Tree, Update
from sic_jax.data.stream import Rows, Stream
from sic_jax.training import sharding
from sic_jax.training.settings import Settings
from sic_jax.training.step import Clock, NetworkState, compile_update, initial_state, state_shapes

State = dict[str, NetworkState]


class Trainer:
    def __init__(self, objective: Objective, settings: Settings, layout: sharding.Layout) -> None:
        self.objective, self.layout, self._settings = objective, layout, settings
        compute = settings.compute
        self.steps = [
            compile_update(update, index, layout, compute.accumulate, compute.quick_compile)
            for index, update in enumerate(objective.updates)
        ]

    @functools.cached_property
    def constants(self) -> Tree:
        constants = self.objective.constants
        return sharding.put(constants, jax.tree.map(lambda _: self.layout.replicated, constants))

    def abstract_state(self) -> State:
        """The state's shapes, types and shardings."""
        weights = self.objective.shapes()
        shapes = {u.network: state_shapes(weights[u.network], u.optimizer) for u in self.objective.updates}
        return jax.tree.map(
            lambda leaf, place: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place),
            shapes,
            self.layout.state(shapes),
        )

    def initial_state(self, data: Stream) -> State:
        # A start that is computed from data may round differently on each host.
        weights = sharding.first_hosts(self.objective.initial_weights(data))
        state = {u.network: initial_state(weights[u.network], u.optimizer) for u in self.objective.updates}
        return sharding.put(state, self.layout.state(state))

    def step(self, state: State, rows: Rows, step: int) -> tuple[State, dict[str, jax.Array]]:
        """Runs each update in turn on this host's rows of a batch. `state` cannot be used afterwards."""
        state = dict(state)
        metrics: dict[str, jax.Array] = {}
        batch: dict[str, Any] = {name: self.layout.put_batch(part) for name, part in rows.items()}
        for update, run in zip(self.objective.updates, self.steps, strict=True):
            if step not in (active := self.active(update)):
                continue
            rate = update.optimizer.rate_at(step - active.start, len(active))
            clock = Clock(np.uint32(self._settings.seed), np.int32(step), np.float32(rate))
            others = {name: other.weights for name, other in state.items() if name != update.network}
            state[update.network], found, passed_on = run(state[update.network], others, self.constants, batch, clock)
            metrics |= found
            batch |= passed_on
        return state, metrics

    def active(self, update: Update) -> range:
        """The steps, counted from 0, in which an update runs."""
        return range(self._settings.num_steps) if update.steps is None else update.steps

    def abstract_calls(self, batch: dict[str, Any]) -> Iterator[tuple[Update, Any, tuple[Any, ...]]]:
        """Each update that the run takes, its jitted step, and the shapes of its arguments for a whole `batch`."""

        def placed(tree: Tree, place: Any) -> Tree:
            return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), tree)

        state, clock = self.abstract_state(), Clock(np.uint32(0), np.int32(0), np.float32(0))
        constants = placed(jax.eval_shape(lambda tree: tree, self.objective.constants), self.layout.replicated)
        passed_on: list[tuple[range, dict[str, Any]]] = []
        for update, run in zip(self.objective.updates, self.steps, strict=True):
            if not (active := self.active(update)):
                continue
            given = batch | {name: x for steps, more in passed_on if active[0] in steps for name, x in more.items()}
            others = {name: other.weights for name, other in state.items() if name != update.network}
            arguments = (state[update.network], others, constants, placed(given, self.layout.batch), clock)
            passed_on.append((active, run.eval_shape(*arguments)[2]))
            yield update, run, arguments

    def export(self, state: State, step: int) -> Model:
        """The model as it stands after `step` steps. All hosts must call it."""
        model = self.objective.export(sharding.fetch({name: each.exported for name, each in state.items()}), step)
        return dataclasses.replace(model, loss_metrics=self.objective.loss_metrics)
