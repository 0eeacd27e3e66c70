"""Folding leading axes into one, and back."""

from collections.abc import Callable
from typing import Any

import jax

from sic_jax.layers.kernels.rows import over_rows, plus_rows

__all__ = ["over_members", "over_rows", "plus_rows"]


def over_members(network: Callable[[jax.Array], Any], x: jax.Array) -> Any:
    """Applies a function of [N, ...] to x [B, M, ...], and gives outputs [B, M, ...].

    `jax.vmap` would hand each convolution the rows in M-major order. With B split over devices, that
    makes them exchange whole feature maps.
    """
    outputs = network(x.reshape(-1, *x.shape[2:]))
    return jax.tree.map(lambda out: out.reshape(*x.shape[:2], *out.shape[1:]), outputs)
