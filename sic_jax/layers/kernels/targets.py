"""What a layer is being traced for. Its result is the same for all, and the fastest way to it is not."""

import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
from jax.extend.core import Primitive

GRAPH = "graph"
_chosen: contextvars.ContextVar[str | None] = contextvars.ContextVar("target", default=None)

P = ParamSpec("P")
R = TypeVar("R")

# Stands for a whole call of a function that `operator` marks. It exists only on the way to a graph.
OPERATOR = Primitive("operator")
OPERATOR.def_abstract_eval(lambda *arrays, shape, **others: jax.core.ShapedArray(shape, arrays[0].dtype))


def target() -> str:
    """`GRAPH`, or one of JAX's platforms."""
    return _chosen.get() or jax.default_backend()


def multiplies_in_bfloat16() -> bool:
    """A TPU rounds the factors of every product to bfloat16, unless it is asked for more."""
    return target() == "tpu" and jax.default_matmul_precision.value in (None, "default", "bfloat16")


def as_factor(x: jax.Array) -> jax.Array:
    """x in the type in which it is about to be multiplied, which on a TPU halves the bytes that are stored."""
    return x.astype("bfloat16") if multiplies_in_bfloat16() else x


def rounded_as_factor(x: jax.Array) -> jax.Array:
    """`as_factor`, in x's own type."""
    return as_factor(x).astype(x.dtype)


def in_float32(function: Callable[P, R]) -> Callable[P, R]:
    """Makes a function's products exact to float32. A card would round their factors to TF32, and a TPU to bfloat16."""

    @functools.wraps(function)
    def exact(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return exact


@contextlib.contextmanager
def tracing_for(name: str) -> Iterator[None]:
    """JAX's caches do not know of this, so trace a function that was not traced for another target."""
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def operator(function: Callable[P, jax.Array]) -> Callable[P, jax.Array]:
    """Marks a function for which ONNX has one fast operator. `tracing.operator_rules` has its rule."""

    inner: Callable[..., jax.Array] = function

    @functools.wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> jax.Array:
        if _chosen.get() != GRAPH:
            return function(*args, **kwargs)
        given = inspect.signature(function).bind(*args, **kwargs)
        given.apply_defaults()
        arrays: dict[str, Any] = {key: value for key, value in given.arguments.items() if isinstance(value, jax.Array)}
        options = {
            key: tuple(v) if isinstance(v, list) else v for key, v in given.arguments.items() if key not in arrays
        }
        shape = jax.eval_shape(functools.partial(inner, **options), **arrays).shape
        return OPERATOR.bind(*arrays.values(), name=function.__name__, shape=shape, **options)

    return marked
