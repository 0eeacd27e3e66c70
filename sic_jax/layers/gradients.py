"""Operations whose gradient is not their derivative."""

import functools

import jax
import jax.numpy as jnp


def straight_through(value: jax.Array, surrogate: jax.Array) -> jax.Array:
    """Exactly `value`, with the gradient of `surrogate`."""
    return jax.lax.stop_gradient(value) + (surrogate - jax.lax.stop_gradient(surrogate))


def ste_round(x: jax.Array) -> jax.Array:
    """Rounds to the nearest integer, and passes the gradient straight through."""
    return straight_through(jnp.round(x), x)


@functools.partial(jax.custom_vjp, nondiff_argnums=(1,))
def lower_bound(x: jax.Array, bound: float) -> jax.Array:
    """max(x, bound). Below the bound, the gradient still passes when descent would raise x."""
    return jnp.maximum(x, bound)


def _lower_bound_forward(x: jax.Array, bound: float) -> tuple[jax.Array, jax.Array]:
    return jnp.maximum(x, bound), x >= bound


def _lower_bound_backward(bound: float, above: jax.Array, gradient: jax.Array) -> tuple[jax.Array]:
    return (jnp.where(above | (gradient < 0), gradient, 0),)


lower_bound.defvjp(_lower_bound_forward, _lower_bound_backward)


def add_noise(x: jax.Array, key: jax.Array) -> jax.Array:
    """The differentiable stand-in for rounding: x + U(−½, ½)."""
    return x + jax.random.uniform(key, x.shape, minval=-0.5, maxval=0.5)
