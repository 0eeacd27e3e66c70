"""What the loop knows of a paper: its networks, its updates, and how to export the result."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.model import Model
from sic_jax.contracts.settings import OptimizerSettings, RunSettings
from sic_jax.errors import SicError

Tree = Any
Batch = dict[str, Any]


class Weights(NamedTuple):
    """One network. `statistics` change with each step but have no gradient."""

    params: Tree
    statistics: Tree = None


class Inputs(NamedTuple):
    """What a loss is given besides its own network's weights."""

    others: dict[str, Weights]
    constants: Tree
    batch: Batch  # "pixels", float [B, H, W, C] in [0, 1], any labels, and what earlier updates passed on.
    step: jax.Array  # Counted from 0.
    key: jax.Array


class Outcome(NamedTuple):
    """What a loss returns besides its value."""

    metrics: dict[str, jax.Array]
    statistics: Tree = None
    passed_on: Batch | None = None  # Arrays [B, ...], or lists of them, for the step's later updates.


@dataclasses.dataclass(frozen=True)
class Update:
    """One separately compiled step, which trains one network. Its metrics' names start with `prefix`.

    It runs during `steps`, over which its learning rate is scheduled; by default, during the whole run.
    """

    network: str
    loss: Callable[[Weights, Inputs], tuple[jax.Array, Outcome]]
    optimizer: OptimizerSettings
    prefix: str = ""
    steps: range | None = None
    decays: Callable[[tuple[str, ...]], bool] | None = None  # Whether weight decay acts on a parameter, by its path.


class Objective(Protocol):
    updates: list[Update]
    constants: Tree  # Arrays that no update trains.
    loss_metrics: Any  # The evaluator's metrics that are terms of its loss, as a tuple, or None if unknown.

    def shapes(self) -> dict[str, Weights]:
        """Each network's weights as shapes and types."""

    def initial_weights(self, data: Any) -> dict[str, Weights]:
        """Each network's weights before the first step, given the `Stream` that it will train on."""

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        """The model after `step` steps, from each network's weights as NumPy arrays."""


class Recipe(NamedTuple):
    """One value of the config key `objective`."""

    objective: Callable[[RunSettings, Model | None], Objective]  # From the settings, and the model of `init_from`.
    sections: Mapping[str, Any]  # Its own sections of the config, as frozen dataclasses that hold the defaults.
    # The settings to go on with, from those asked for, the workdir's, and the workdir's step.
    continued: Callable[[Any, Any, int], Any] = lambda settings, earlier, step: settings
    retired: str = ""  # If its workdirs only export, the message for those who would train it.


def check_parent(parent: Model | None, arch: Architecture, free: Collection[str] = ()) -> None:
    """Refuses a model to start from whose architecture differs in any but the `free` fields."""
    if parent is None:
        return
    if parent.arch.kind != arch.kind:
        raise SicError(f"init_from is a model of the kind {parent.arch.kind}, and this config trains {arch.kind}")
    for key, value in dataclasses.asdict(arch).items():
        if key not in free and (theirs := getattr(parent.arch, key)) != value:
            raise SicError(f"init_from has another architecture: its model.{key} is {theirs}, not {value}")


def loss_metrics(parent: Model | None, **weights: float | Sequence[float]) -> tuple[str, ...]:
    """The metrics whose weights are not all zero, and those that `parent` was trained on."""
    used = {name for name, weight in weights.items() if np.any(weight)}
    return tuple(sorted(used.union((parent and parent.loss_metrics) or ())))


def check_compute(settings: RunSettings) -> None:
    if settings.compute.dtype != "float32" or settings.compute.remat:
        raise SicError("this network is small, and offers neither compute.dtype=bfloat16 nor compute.remat")
