"""Initialisers that draw on the host.

XLA compiles a random generator for every tensor that `jax.random` draws, which for one network takes half a
minute on a CPU. NumPy draws them at once, and the same on every kind of device.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

Initializer = Callable[..., jax.Array]
Shape = tuple[int, ...]

# Outside `jax.jit` this calls NumPy itself. A callback needs JAX's CPU backend, which JAX_PLATFORMS may omit.
_DRAW = Primitive("draw")
_DRAW.def_impl(lambda seed, run, like: jax.device_put(run(seed)))
_DRAW.def_abstract_eval(lambda seed, run, like: jax.core.ShapedArray(like.shape, like.dtype))
mlir.register_lowering(_DRAW, mlir.lower_fun(lambda seed, run, like: jax.pure_callback(run, like, seed), False))
batching.primitive_batchers[_DRAW] = lambda seeds, axes, **options: (
    jnp.stack([_DRAW.bind(seed, **options) for seed in jnp.unstack(seeds[0], axis=axes[0])]),
    0,
)


def normal(std: float) -> Initializer:
    """Normal values with a fixed standard deviation."""
    return _on_host(lambda rng, shape: std * rng.standard_normal(shape, np.float32))


def fan_in(variance: float = 1.0) -> Initializer:
    """For kernels [..., O]: normal values that multiply the variance of a layer's input by `variance`."""
    return _on_host(
        lambda rng, shape: math.sqrt(variance / math.prod(shape[:-1])) * rng.standard_normal(shape, np.float32)
    )


def uniform(limit: float) -> Initializer:
    """Uniform values between −limit and limit."""
    return _on_host(lambda rng, shape: rng.uniform(-limit, limit, shape))


def _on_host(draw: Callable[[np.random.Generator, Shape], np.ndarray]) -> Initializer:
    def initializer(key: jax.Array, shape: Shape, dtype: Any = jnp.float32) -> jax.Array:
        def run(seed: jax.Array) -> np.ndarray:
            return draw(np.random.default_rng(np.asarray(seed)), shape).astype(dtype)

        return _DRAW.bind(jax.random.key_data(key), run=run, like=jax.ShapeDtypeStruct(shape, dtype))

    return initializer
