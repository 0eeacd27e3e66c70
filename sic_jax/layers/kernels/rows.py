"""Products and sums over the last axis of a feature map."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.kernels.targets import target


def over_rows(function: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """Applies a function of [N, C] to x [..., C].

    With more axes, XLA's gradients on a CPU transpose whole maps, and sum them several times more slowly.
    """
    if target() != "cpu":
        return function(x)
    return function(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:-1], -1)


def times(x: jax.Array, matrix: jax.Array | np.ndarray) -> jax.Array:
    """x [..., C] @ matrix [C, O], in x's type."""
    return over_rows(lambda rows: rows @ matrix.astype(x.dtype), x)


def biased(x: jax.Array, bias: jax.Array) -> jax.Array:
    """x + a float32 bias, in x's type.

    Rounding the bias first would make its gradient a sum in bfloat16, which stops growing after a few hundred terms.
    """
    return (x + bias).astype(x.dtype)


def plus_rows(x: jax.Array, bias: jax.Array) -> jax.Array:
    """x [..., C] + bias [C]. On a CPU the bias's gradient is a matrix product: XLA's fused sum is ten times slower."""
    return _plus(x, bias) if target() == "cpu" else x + bias


@jax.custom_vjp
def _plus(x: jax.Array, bias: jax.Array) -> jax.Array:
    return x + bias


def _plus_backward(saved: None, slope: jax.Array) -> tuple[jax.Array, jax.Array]:
    rows = slope.reshape(-1, slope.shape[-1])
    # With one row of ones, XLA would turn the product back into a sum.
    return slope, jnp.sum(np.eye(4, dtype=rows.dtype)[:, np.arange(len(rows)) % 4] @ rows, axis=0)


_plus.defvjp(lambda x, bias: (x + bias, None), _plus_backward)
