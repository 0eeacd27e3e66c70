"""The JAX side of a kind of model: its weights, their export, and the functions that its scheme runs."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import flax.linen as nn
import jax
import numpy as np

from sic_jax import compilation
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.family import REGISTERED
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.layers.kernels import targets


class Program(NamedTuple):
    """`function(params, exact, *inputs)` for one picture, so with no batch axis.

    `inputs` gives each one's type and shape, such as "uint8[16*h, 16*w, 3]", from which a graph for pictures of any
    size is derived. Without them, XLA compiles it for each size, which suits what only the evaluator runs.
    """

    function: Callable[..., Any]
    inputs: Sequence[str] = ()
    exact: bool = False  # Whether every machine must give the same result, so that no accelerator may run it.


def method(module: nn.Module, name: str | Callable[..., Any], *inputs: str, part: str = "") -> Program:
    """A module's method for batches, as a program. With `part`, `params[part]` is the module's Flax variables."""

    def function(params: Params, exact: object, *arrays: jax.Array) -> Any:
        outputs = module.apply(params[part] if part else {"params": params}, *(x[None] for x in arrays), method=name)
        return jax.tree.map(lambda x: x[0], outputs)

    return Program(function, inputs)


@dataclasses.dataclass(frozen=True)
class Networks(abc.ABC):
    arch: Any

    @classmethod
    def of(cls, arch: Any) -> Self:
        """Of this class, or of the subclass that a plugin has registered with `arch`'s class."""
        kinds = (kind for family in reversed(REGISTERED) for kind in family.kinds)
        return next((kind.networks for kind in kinds if kind.architecture is type(arch)), cls)(arch)

    @abc.abstractmethod
    def init(self, key: jax.Array) -> Params:
        """Random parameters."""

    @abc.abstractmethod
    def programs(self) -> dict[str, Program]:
        """What the scheme may run, by name."""

    def exact_tensors(self, params: Params) -> dict[str, np.ndarray]:
        """The integer tensors that fix a file's symbols."""
        return {}

    def exact_shapes(self) -> dict[str, tuple[int, ...]]:
        return {}

    def new_params(self, seed: int) -> Params:
        """Random parameters, as NumPy arrays."""
        return compilation.on_host(self.init, seed)

    def param_shapes(self) -> Params:
        """The parameters' shapes and types, without their values."""
        return _param_shapes(self)

    def export(self, params: Params) -> Model:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(params)):
            raise SicError("the weights are not all finite, so they cannot be exported")
        return Model(self.arch, params, self.exact_tensors(params))


@functools.cache
def _param_shapes(networks: Networks) -> Params:
    with targets.tracing_for(targets.GRAPH):  # Asking for the backend would start it, and then no fork is safe.
        return jax.eval_shape(lambda: networks.init(jax.random.key(0)))
