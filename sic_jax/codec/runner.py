"""Runs a trained Flax network on one picture at a time, compiled by XLA or layer by layer in NumPy."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import numpy as np

from sic_jax import compilation
from sic_jax.codec import parallel
from sic_jax.codec.host_layers import BUILDERS, HostLayer
from sic_jax.errors import SicError
from sic_jax.models.architecture import Params

# A smaller network codes a picture on the host in less time than an accelerator needs to compile for its size.
_ACCELERATED_PARAMETERS = 5_000_000


class Runner:
    """Compiles once for each method and shape."""

    def __init__(self, network: nn.Module, variables: Params) -> None:
        self._network, self._variables = network, variables

    def __call__(self, method: str, *inputs: np.ndarray | None) -> Any:
        """Applies a method to arrays without their batch axis."""
        outputs = self._apply(method, inputs)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(outputs)):
            raise SicError("the model produced values that are not finite; its weights are unusable")
        return outputs

    def _apply(self, method: str, inputs: tuple[Any, ...]) -> Any:
        return jax.device_get(_compiled(self._network, method)(self._on_device, *inputs))

    @functools.cached_property
    def _on_device(self) -> Params:
        return jax.device_put(self._variables)


class HostRunner(Runner):
    """Compiles nothing. Flax runs the network's own code on NumPy arrays, and each layer is swapped for its twin."""

    def __init__(self, network: nn.Module, variables: Params) -> None:
        super().__init__(network, variables)
        self._layers: dict[tuple[str, ...], HostLayer] = {}

    def _apply(self, method: str, inputs: tuple[Any, ...]) -> Any:
        # Like XLA, say nothing of overflow: the outputs are checked.
        with nn.intercept_methods(self._intercept), parallel.single_threaded(), np.errstate(all="ignore"):
            return _unbatched(self._network, method, self._variables, *inputs)

    def _intercept(self, original: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        module = context.module
        if type(module) not in BUILDERS or context.method_name != "__call__":
            return original(*args, **kwargs)
        if module.path not in self._layers:
            self._layers[module.path] = BUILDERS[type(module)](module, module.variables.get("params", {}))
        return self._layers[module.path](*(np.asarray(each, np.float32)[0] for each in args))[None]


def for_any_size(network: nn.Module, variables: Params) -> Runner:
    """The runner that suits pictures whose sizes vary."""
    large = sum(leaf.size for leaf in jax.tree.leaves(variables)) > _ACCELERATED_PARAMETERS
    return (Runner if large and jax.default_backend() != "cpu" else HostRunner)(network, variables)


def _unbatched(network: nn.Module, method: str, variables: Params, *inputs: Any) -> Any:
    outputs = network.apply(variables, *jax.tree.map(lambda x: x[None], inputs), method=method)
    return jax.tree.map(lambda x: x[0], outputs)


@functools.cache
def _compiled(network: nn.Module, method: str) -> Any:
    def run(variables: Params, *inputs: jax.Array) -> Any:
        # Accelerators multiply float32 at lower precision by default, which would move pixels by more than 1.
        with jax.default_matmul_precision("highest"):
            return _unbatched(network, method, variables, *inputs)

    return compilation.jit(run)
