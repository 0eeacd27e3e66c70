"""What the loop knows of a paper: its networks, its updates, and how to export the result."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax

from sic_jax.codec.model_file import Model
from sic_jax.data.crops import Crops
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
    batch: Batch  # "pixels", float [B, H, W, 3] in [0, 1], and what earlier updates passed on.
    step: jax.Array  # Counted from 0.
    key: jax.Array


class Outcome(NamedTuple):
    """What a loss returns besides its value."""

    metrics: dict[str, jax.Array]
    statistics: Tree = None
    passed_on: Batch | None = None  # Arrays [B, ...] for the step's later updates.


@dataclasses.dataclass(frozen=True)
class Update:
    """One separately compiled step, which trains one network. Its metrics' names start with `prefix`."""

    network: str
    loss: Callable[[Weights, Inputs], tuple[jax.Array, Outcome]]
    optimizer: OptimizerSettings
    prefix: str = ""


class Objective(Protocol):
    updates: list[Update]
    constants: Tree  # Arrays that no update trains.

    def shapes(self) -> dict[str, Weights]:
        """Each network's weights as shapes and types."""

    def initial_weights(self, data: Crops) -> dict[str, Weights]:
        """Each network's weights before the first step."""

    def export(self, params: dict[str, Tree]) -> Model:
        """The codec, from each network's parameters as NumPy arrays."""
