"""Runs a model's programs through XLA, which compiles each once for every size."""

import functools
from typing import Any

import jax
import numpy as np

from sic_jax import compilation
from sic_jax.codec import families
from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.model import Model


class Compiled:
    def __init__(self, model: Model) -> None:
        exact = {name: tensor.astype(np.float32) for name, tensor in model.exact.items()}
        self._arch, self._weights = model.arch, jax.device_put((model.params, exact))

    def __call__(self, program: str, *inputs: np.ndarray) -> Any:
        return jax.device_get(_compiled(self._arch, program)(*self._weights, *inputs))


@functools.cache
def _compiled(arch: Architecture, program: str) -> Any:
    # Accelerators multiply float32 at lower precision by default, which would move pixels by more than 1.
    function = families.networks(arch).programs()[program].function
    return compilation.jit(jax.default_matmul_precision("highest")(function))
