"""Ways to pick and move values for which `tracing.operator_rules` has a few quick nodes. Maps are [B, H, W, C]."""

from collections.abc import Sequence

import jax
import numpy as np

from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.convolution import times
from sic_jax.layers.kernels.targets import operator


@operator
def row_of(table: jax.Array, index: jax.Array) -> jax.Array:
    return table[index]


def first_channels(x: jax.Array, count: int) -> jax.Array:
    """As many as there are, up to `count`."""
    return jax.lax.slice_in_dim(x, 0, min(count, x.shape[-1]), axis=-1)


@operator
def picked(x: jax.Array, channels: Sequence[int]) -> jax.Array:
    """As a product, since the gradient of indexing would scatter."""
    return times(x, np.eye(x.shape[-1], dtype=np.float32)[:, list(channels)])


@operator
def cell_means(x: jax.Array, side: int) -> jax.Array:
    cells = space_to_depth(x, side)
    return cells.reshape(*cells.shape[:3], side * side, -1).mean(axis=3)


@operator
def shuffled(x: jax.Array, factor: int) -> jax.Array:
    """`depth_to_space`, for what a convolution gave."""
    return depth_to_space(x, factor)
