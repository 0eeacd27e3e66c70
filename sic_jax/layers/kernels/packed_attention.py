"""Window attention in the form that moves the fewest bytes on a TPU.

A TPU pads an array's last axis to 128, and a head has 16 to 32 channels. So tokens come last here, with as many windows
side by side as fill that axis, and a mask keeps the windows apart. The weights of attention are the largest array by
far. They are written once, without normalising, in the type that the products round them to.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.kernels.rows import biased
from sic_jax.layers.kernels.targets import as_factor

MASKED = -1e9
_LANES = 128


def self_attend(
    x: jax.Array, kernel: jax.Array, offset: jax.Array, bias: jax.Array, regions: jax.Array | None
) -> jax.Array:
    """`attention.self_attend` for [packs, T, C]."""
    (packs, length, channels), heads = x.shape, len(bias)
    if regions is not None:
        regions = jnp.tile(regions.reshape(-1, length), (packs * length // regions.size, 1))
    scales = (channels // heads) ** -0.5, 1, 1
    # Three products, since splitting the result of one would copy it.
    parts = (
        biased(jnp.einsum("ptc,ce->pet", x, matrix), vector[:, None]) * scale
        for matrix, vector, scale in zip(jnp.split(kernel, 3, axis=1), jnp.split(offset, 3), scales, strict=True)
    )
    query, key, value = (as_factor(part).reshape(packs, heads, -1, length) for part in parts)
    mixed = attend(query, key, value, packed_bias(bias, length), regions)
    return mixed.reshape(packs, channels, length).swapaxes(1, 2)


def packed_length(windows: int, tokens: int) -> int:
    """The tokens in a pack, for pictures of `windows` windows. No pack spans two pictures."""
    return tokens * math.gcd(windows, max(_LANES // tokens, 1))


def packed_bias(bias: jax.Array, length: int) -> jax.Array:
    """One window's [heads, query, key] as a pack's [heads, key, query]."""
    window = np.arange(length) // bias.shape[-1]
    count = length // bias.shape[-1]
    return jnp.where(window[:, None] == window, jnp.tile(bias.swapaxes(1, 2), (1, count, count)), MASKED)


@jax.custom_vjp
def attend(query: jax.Array, key: jax.Array, value: jax.Array, bias: jax.Array, labels: jax.Array | None) -> jax.Array:
    """All of [packs, heads, D, T]. A token attends only to those with its label in `labels`, [packs, T]."""
    return _forward(query, key, value, bias, labels)[0]


def _product(axes: str, first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.einsum(axes, first, second, preferred_element_type=jnp.float32)


def _forward(
    query: jax.Array, key: jax.Array, value: jax.Array, bias: jax.Array, labels: jax.Array | None
) -> tuple[jax.Array, tuple[jax.Array, ...]]:
    def logits(query: jax.Array) -> jax.Array:
        found = _product("phdk,phdq->phkq", key, query) + bias
        return found if labels is None else jnp.where(labels[:, None, :, None] == labels[:, None, None], found, MASKED)

    # The barrier makes XLA compute the logits twice, which is far cheaper than to store them.
    query, largest = jax.lax.optimization_barrier((query, logits(query).max(axis=2, keepdims=True)))
    weights = jnp.exp(logits(query) - largest)
    total, weights = weights.sum(axis=2, keepdims=True), weights.astype(value.dtype)
    mixed = (_product("phdk,phkq->phdq", value, weights) / total).astype(value.dtype)
    return mixed, (query, key, value, weights, total, mixed)


def _backward(saved: tuple[jax.Array, ...], slope: jax.Array) -> tuple[jax.Array | None, ...]:
    """As in FlashAttention (Dao et al., 2022), the sum in the softmax's gradient comes from the output."""
    query, key, value, weights, total, mixed = saved
    slope = (jax.lax.optimization_barrier(slope) / total).astype(value.dtype)
    mean = jnp.sum(slope.astype(jnp.float32) * mixed, axis=2, keepdims=True)
    logits = weights * (_product("phdk,phdq->phkq", value, slope) - mean)
    bias, logits = logits.sum(axis=0), logits.astype(value.dtype)
    slopes = (
        _product("phdk,phkq->phdq", key, logits),
        _product("phdq,phkq->phdk", query, logits),
        _product("phdq,phkq->phdk", slope, weights),
    )
    return *(each.astype(value.dtype) for each in slopes), bias, None


attend.defvjp(_forward, _backward)
