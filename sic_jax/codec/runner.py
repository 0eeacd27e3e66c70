"""Runs a trained Flax network on one picture at a time."""

import functools
from typing import Any

import flax.linen as nn
import jax
import numpy as np

from sic_jax import compilation
from sic_jax.errors import SicError
from sic_jax.models.architecture import Params


class Runner:
    def __init__(self, network: nn.Module, variables: Params) -> None:
        self._network, self._variables = network, jax.device_put(variables)

    def __call__(self, method: str, *inputs: np.ndarray | None) -> Any:
        """Applies a method to arrays without their batch axis."""
        outputs = jax.device_get(_compiled(self._network, method)(self._variables, *inputs))
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(outputs)):
            raise SicError("the model produced values that are not finite; its weights are unusable")
        return outputs


@functools.cache
def _compiled(network: nn.Module, method: str) -> Any:
    def run(variables: Params, *inputs: jax.Array) -> Any:
        # Accelerators multiply float32 at lower precision by default, which would move pixels by more than 1.
        with jax.default_matmul_precision("highest"):
            outputs = network.apply(variables, *jax.tree.map(lambda x: x[None], inputs), method=method)
        return jax.tree.map(lambda x: x[0], outputs)

    return compilation.jit(run)
