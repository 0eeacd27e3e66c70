"""What the loop knows of a paper: its networks, its updates, and how to export the result."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

import jax

from sic_jax.codec.model_file import Model
from sic_jax.errors import SicError
from sic_jax.models.architecture import Architecture
from sic_jax.training.optimizer import OptimizerSettings

Tree = Any
Batch = dict[str, jax.Array]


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
    passed_on: Batch | None = None  # Arrays [B, ...] for the step's later updates.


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


class Objective(Protocol):
    updates: list[Update]
    constants: Tree  # Arrays that no update trains.

    def shapes(self) -> dict[str, Weights]:
        """Each network's weights as shapes and types."""

    def initial_weights(self, data: Any) -> dict[str, Weights]:
        """Each network's weights before the first step, given the `Stream` that it will train on."""

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        """The model after `step` steps, from each network's weights as NumPy arrays."""


def check_parent(parent: Model | None, arch: Architecture, free: Collection[str] = ()) -> None:
    """Refuses a model to start from whose architecture differs in any but the `free` fields."""
    if parent is None:
        return
    if parent.arch.kind != arch.kind:
        raise SicError(f"init_from is a model of the kind {parent.arch.kind}, and this config trains {arch.kind}")
    for key, value in dataclasses.asdict(arch).items():
        if key not in free and (theirs := getattr(parent.arch, key)) != value:
            raise SicError(f"init_from has another architecture: its model.{key} is {theirs}, not {value}")
