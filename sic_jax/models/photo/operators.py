"""Ways to pick and move values that become few nodes in a graph. Plain indexing becomes a dozen, when sizes vary."""

import jax

from sic_jax.layers.kernels.targets import operator


@operator
def row_of(table: jax.Array, index: jax.Array) -> jax.Array:
    return table[index]


def first_channels(x: jax.Array, count: int) -> jax.Array:
    """As many as there are, up to `count`."""
    return jax.lax.slice_in_dim(x, 0, min(count, x.shape[-1]), axis=-1)
