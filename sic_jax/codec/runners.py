"""Chooses how a model's programs run: from graphs that ship with it, from graphs derived now, or through XLA."""

import functools
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from sic_jax import devices
from sic_jax.codec import families
from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.coding.runtime.sessions import Sessions
from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.workers import Worker

if TYPE_CHECKING:
    from sic_jax.contracts.networks import Program

# A smaller network codes a picture on the host in less time than an accelerator needs to compile for its size.
_ACCELERATED_PARAMETERS = 5_000_000


class Runner:
    """The `Run` of one model. It imports JAX only for a program whose graph does not ship."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._sessions = Sessions(lambda name: model.graphs.get(name) or derive(model.arch, name), model.tensors)
        self._by_process: dict[int, Any] = {}

    def __call__(self, program: str, *inputs: np.ndarray) -> Any:
        on_host = program in self._model.graphs or self._suits_host(_programs(self._model.arch)[program])
        outputs = (self._sessions if on_host else self._xla)(program, *inputs)
        for output in outputs if isinstance(outputs, tuple) else [outputs]:
            if output.dtype.kind == "f" and not np.isfinite(output).all():
                raise SicError("the model produced values that are not finite; its weights are unusable")
        return outputs

    def open_ahead(self, program: str) -> None:
        """Only if its graph ships. Deriving one is Python's work, which a second core would not speed up."""
        if program in self._model.graphs:
            self._sessions.open_ahead(program)

    def _suits_host(self, program: "Program") -> bool:
        return bool(program.inputs) and (program.exact or not self._accelerated)

    @functools.cached_property
    def _accelerated(self) -> bool:
        import jax

        large = sum(leaf.size for leaf in jax.tree.leaves(self._model.params)) > _ACCELERATED_PARAMETERS
        return large and devices.usable() != "cpu"

    @property
    def _xla(self) -> Any:
        """A fork leaves JAX without its threads, so a forked process has a new one run XLA for it."""
        from sic_jax.codec.compiled import Compiled

        if os.getpid() not in self._by_process:
            devices.share_memory()
            compiled = Compiled(self._model)
            self._by_process[os.getpid()] = Worker(compiled, "coding after a fork") if devices.forked() else compiled
        return self._by_process[os.getpid()]


@functools.cache
def derive(arch: Architecture, program: str) -> Graph:
    """From the Flax code. A graph holds no weights, so it serves every model of its architecture."""
    from sic_jax.tracing import translator

    networks = families.networks(arch)
    return translator.derive(_programs(arch)[program], networks.param_shapes(), networks.exact_shapes())


def derive_all(arch: Architecture) -> dict[str, Graph]:
    return {name: derive(arch, name) for name, program in _programs(arch).items() if program.inputs}


@functools.cache
def _programs(arch: Architecture) -> dict[str, "Program"]:
    return families.networks(arch).programs()
