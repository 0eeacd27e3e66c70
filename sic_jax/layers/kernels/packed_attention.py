"""Window attention in the form that moves the fewest bytes on a TPU.

A TPU pads an array's last axis to 128, and a head has 16 to 32 channels. So tokens come last here, with as many windows
side by side as fill that axis, and a mask keeps the windows apart. The weights of attention are the largest array by
far. They are written once, without normalising, in the type that the products round them to.
"""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.initializers import fan_in
from sic_jax.layers.kernels.targets import as_factor

MASKED = -1e9
_LANES = 128


class PackedHeads(nn.Module):
    """The linear layer from [packs, T, C] to scaled queries, keys and values, each [packs, heads, D, T]."""

    heads: int

    @nn.compact
    def __call__(self, x: jax.Array) -> list[jax.Array]:
        packs, length, channels = x.shape
        kernels = jnp.split(self.param("kernel", fan_in(), (channels, 3 * channels)).astype(x.dtype), 3, axis=1)
        biases = jnp.split(self.param("bias", nn.initializers.zeros, (3 * channels,)).astype(x.dtype), 3)
        scales = (channels // self.heads) ** -0.5, 1, 1
        # Three products, since splitting the result of one would copy it.
        parts = (
            (jnp.einsum("ptc,ce->pet", x, kernel) + bias[:, None]) * scale
            for kernel, bias, scale in zip(kernels, biases, scales, strict=True)
        )
        return [as_factor(part).reshape(packs, self.heads, -1, length) for part in parts]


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
