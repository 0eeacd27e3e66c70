"""SOAP (Vyas et al., 2024): Adam, run in the eigenbasis of each kernel's gradient covariance. Optax has none."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from sic_jax.layers.kernels.targets import target

_REFRESH_EVERY = 20
# Longer axes keep their own basis, since rotating costs an axis's length for each weight.
_LONGEST_AXIS = 400
_EPSILON = 1e-10
# Added to the eigenvalues, as a share of their mean. It leaves the eigenvectors as they are.
_RIDGE = 1e-6


class SoapState(NamedTuple):
    """All zeros is the state before the first step. The last two hold a matrix for each rotated axis, by its index."""

    count: jax.Array  # type: ignore[assignment]  # Optax's name for it, which hides tuple.count.
    momentum: Any
    variance: Any  # In the rotated basis.
    covariances: Any
    bases: Any


def scale_by_soap(b1: float, b2: float) -> optax.GradientTransformation:
    """Parameters that are not called `kernel` get plain Adam."""

    def init(params: Any) -> SoapState:
        def squares(path: Any, leaf: jax.Array) -> dict[str, jax.Array]:
            sizes = _folded(leaf).shape if path[-1].key == "kernel" else ()
            return {str(axis): jnp.zeros((n, n)) for axis, n in enumerate(sizes) if 1 < n <= _LONGEST_AXIS}

        zeros, matrices = optax.tree.zeros_like(params), jax.tree.map_with_path(squares, params)
        return SoapState(jnp.zeros((), jnp.int32), zeros, jax.tree.map(_folded, zeros), matrices, matrices)

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, SoapState]:
        def accumulate(gradient: jax.Array, covariances: dict[str, jax.Array]) -> dict[str, jax.Array]:
            return {axis: b2 * old + _gram(_folded(gradient), int(axis)) for axis, old in covariances.items()}

        def refresh() -> tuple[Any, Any]:
            bases = _eigenbases(covariances, state.bases)
            return bases, jax.tree.map(_carried_over, state.variance, state.bases, bases)

        def direction(momentum: jax.Array, variance: jax.Array, bases: dict[str, jax.Array]) -> jax.Array:
            step = _rotated(_folded(momentum), bases) / (jnp.sqrt(variance / (1 - b2**count)) + _EPSILON)
            return _rotated(step / (1 - b1**count), jax.tree.map(jnp.transpose, bases)).reshape(momentum.shape)

        count = state.count + 1
        covariances = jax.tree.map(accumulate, updates, state.covariances)
        # Layers behind one that starts at zero have no gradient at first, so the first steps all refresh.
        due = (count < 5) | (count % _REFRESH_EVERY == 0)
        bases, variance = jax.lax.cond(due, refresh, lambda: (state.bases, state.variance))
        rotated = jax.tree.map(lambda gradient, each: _rotated(_folded(gradient), each), updates, bases)
        variance = optax.tree.update_moment(rotated, variance, b2, 2)
        momentum = optax.tree.update_moment(updates, state.momentum, b1, 1)
        moved = SoapState(count, momentum, variance, covariances, bases)
        return jax.tree.map(direction, momentum, variance, bases), moved

    return optax.GradientTransformation(init, update)


def _eigenbases(covariances: Any, old: Any) -> Any:
    """Each covariance's eigenvectors, with one call of the solver for all of a size.

    A solver that does not converge gives NaN, as cuSOLVER's may on a singular matrix. That matrix then keeps its
    basis: the step would otherwise be skipped, and so would every later one, which meets the same matrix.
    """
    (matrices, structure), bases = jax.tree.flatten(covariances), jax.tree.leaves(old)
    for size in sorted({len(matrix) for matrix in matrices}):
        chosen = [index for index, matrix in enumerate(matrices) if len(matrix) == size]
        stack, identity = jnp.stack([matrices[index] for index in chosen]), jnp.eye(size)
        mean = jnp.trace(stack, axis1=1, axis2=2)[:, None, None] / size
        found = _eigenvectors(jnp.where(mean > 0, stack / mean, 0) + _RIDGE * identity)
        kept = jnp.stack([bases[index] for index in chosen])
        kept = jnp.where(kept.any(axis=(1, 2), keepdims=True), kept, identity)
        found = jnp.where(jnp.isfinite(found).all(axis=(1, 2), keepdims=True), found, kept)
        for index, basis in zip(chosen, jnp.unstack(found), strict=True):
            bases[index] = basis
    return jax.tree.unflatten(structure, bases)


def _eigenvectors(stack: jax.Array) -> jax.Array:
    """A CPU takes the matrices one by one. jaxlib would queue a stack's on XLA's threads and block until they are done,
    so as many stacks at once as there are cores would wait for ever.
    """
    return (jax.lax.map(jnp.linalg.eigh, stack) if target() == "cpu" else jnp.linalg.eigh(stack))[1]


def _folded(x: jax.Array) -> jax.Array:
    """A convolution's taps become one axis."""
    return x.reshape(math.prod(x.shape[:-2]), *x.shape[-2:]) if x.ndim > 3 else x


def _gram(x: jax.Array, axis: int) -> jax.Array:
    others = [other for other in range(x.ndim) if other != axis]
    return jnp.tensordot(x, x, (others, others), precision="highest")


def _rotated(x: jax.Array, matrices: dict[str, jax.Array]) -> jax.Array:
    for axis, matrix in matrices.items():
        x = jnp.moveaxis(jnp.tensordot(x, matrix, (int(axis), 0), precision="highest"), -1, int(axis))
    return x


def _carried_over(variance: jax.Array, old: dict[str, jax.Array], new: dict[str, jax.Array]) -> jax.Array:
    """The variances along new bases, if those along the old ones were independent."""
    cosines = {axis: jnp.matmul(old[axis].T, new[axis], precision="highest") for axis in old}
    return _rotated(variance, jax.tree.map(jnp.square, cosines))
