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
    """Until its first call it uses no device, and can be sent to another process."""

    def __init__(self, model: Model) -> None:
        exact = {name: tensor.astype(np.float32) for name, tensor in model.exact.items()}
        self._arch, self._arrays = model.arch, (model.params, exact)

    @functools.cached_property
    def _weights(self) -> Any:
        return jax.device_put(self._arrays)

    def __call__(self, program: str, *inputs: np.ndarray) -> Any:
        return jax.device_get(_compiled(self._arch, program)(*self._weights, *inputs))


@functools.cache
def _compiled(arch: Architecture, program: str) -> Any:
    # Accelerators multiply float32 at lower precision by default, which would move pixels by more than 1.
    function = families.networks(arch).programs()[program].function
    return compilation.jit(jax.default_matmul_precision("highest")(function))
