"""Padding and rolling a feature map, and cutting it into windows."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.kernels.packed_attention import packed_length
from sic_jax.layers.kernels.targets import GRAPH, target


def to_windows(x: jax.Array, window: int, shift: int) -> jax.Array:
    """[B, H, W, C] as `to_tokens` of the map padded to whole windows and rolled. The padding's values mean nothing."""

    def cut(x: jax.Array) -> jax.Array:
        x = jnp.pad(x, ((0, 0), *((0, whole(side, window) - side) for side in x.shape[1:3]), (0, 0)))
        return to_tokens(rolled(x, shift, 1, 2), window)

    return _moved(cut, x)


def from_windows(tokens: jax.Array, shape: tuple[int, ...], window: int, shift: int) -> jax.Array:
    """The inverse of `to_windows`, for a map of that `shape`."""

    def join(tokens: jax.Array) -> jax.Array:
        padded = shape[0], whole(shape[1], window), whole(shape[2], window), tokens.shape[-1]
        x = rolled(from_tokens(tokens, padded, window), -shift, 1, 2)
        return jax.lax.slice(x, (0, 0, 0, 0), (*shape[:3], tokens.shape[-1]))

    return _moved(join, tokens)


def whole(size: int, window: int) -> int:
    """Rounds up, in a form from which JAX can tell that `window` divides a symbolic size."""
    return (size + window - 1) // window * window


def _moved(move: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """A graph would copy x at each step of `move`. So it moves the tokens' numbers, and then gathers them once."""
    if target() != GRAPH:
        return move(x)
    rows = x.reshape(-1, x.shape[-1])
    numbers = move(jnp.arange(rows.shape[0]).reshape(*x.shape[:-1], 1)).squeeze(-1)
    return rows.at[numbers].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rolled(x: jax.Array, shift: int, *axes: int) -> jax.Array:
    """`jnp.roll` by −shift, which a symbolic size would turn into a gather."""
    if shift and target() == "tpu":
        # Negative padding cuts. XLA fuses the sum of these into one pass, whereas it would store each slice.
        parts = []
        for starts in itertools.product(*([-shift % x.shape[a] - x.shape[a], -shift % x.shape[a]] for a in axes)):
            moves = dict(zip(axes, starts, strict=True))
            margins = [(moves.get(axis, 0), -moves.get(axis, 0), 0) for axis in range(x.ndim)]
            parts.append(jax.lax.pad(x, jnp.zeros((), x.dtype), margins))
        return sum(parts[1:], parts[0])
    for axis in axes if shift else ():
        first = shift if shift > 0 else x.shape[axis] + shift
        x = jnp.concatenate(jax.lax.split(x, (first, x.shape[axis] - first), axis)[::-1], axis)
    return x


def to_tokens(x: jax.Array, window: int) -> jax.Array:
    """[B, H, W, C] as tokens [N, C] that lie window after window. A TPU has them in packs, [packs, T, C]."""
    rows, columns, channels = x.shape[1] // window, x.shape[2] // window, x.shape[3]
    if target() != "tpu":
        return space_to_depth(x, window).reshape(-1, channels)
    # Merging channels with another axis, as `space_to_depth` does, would make a TPU copy the map twice more.
    grid = x.reshape(-1, rows, window, columns, window, channels).swapaxes(2, 3)
    return grid.reshape(-1, packed_length(rows * columns, window**2), channels)


def from_tokens(tokens: jax.Array, shape: tuple[int, ...], window: int) -> jax.Array:
    """The inverse of `to_tokens`, for a map of that `shape`."""
    batch, rows, columns, channels = shape[0], shape[1] // window, shape[2] // window, shape[3]
    if target() != "tpu":
        return depth_to_space(tokens.reshape(batch, rows, columns, window**2 * channels), window)
    return tokens.reshape(batch, rows, columns, window, window, channels).swapaxes(2, 3).reshape(shape)
