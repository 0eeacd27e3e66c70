"""Chooses the form of window attention that is fastest where it will run."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sic_jax.layers.activations import softmax
from sic_jax.layers.kernels import fused_attention, packed_attention
from sic_jax.layers.kernels.packed_attention import MASKED
from sic_jax.layers.kernels.rows import biased
from sic_jax.layers.kernels.targets import GRAPH, target

# With more, each head's products are too narrow to be quick by themselves.
_FEW_HEADS = 4


def self_attend(
    x: jax.Array, kernel: jax.Array, offset: jax.Array, bias: jax.Array, regions: jax.Array | None
) -> jax.Array:
    """softmax(q·kᵀ / √D + bias) v within each window, for q, k and v = x @ kernel + offset. It keeps x's shape.

    x is from `windows.to_tokens`, and `bias` is [heads, T, T]. A token attends only to those with its label in
    `regions`, which is one picture's [windows, T].
    """
    kernel = kernel.astype(x.dtype)
    if x.ndim == 3:
        return packed_attention.self_attend(x, kernel, offset, bias, regions)
    heads, tokens, _ = bias.shape
    if target() == GRAPH and heads <= _FEW_HEADS:
        return _head_by_head(x, kernel, offset, bias, regions)
    qkv = biased(x @ kernel, offset)
    parts = [part.reshape(-1, tokens, heads, x.shape[-1] // heads) for part in jnp.split(qkv, 3, axis=-1)]
    labels = None if regions is None else jnp.tile(regions, (parts[0].shape[0] // regions.shape[0], 1))
    return _form(parts[0], labels is not None)(*parts, bias, labels).reshape(x.shape)


def _head_by_head(
    x: jax.Array, kernel: jax.Array, offset: jax.Array, bias: jax.Array, regions: jax.Array | None
) -> jax.Array:
    """ONNX Runtime would split and transpose q, k and v on one thread. This way they are made where they are needed."""
    heads, tokens, _ = bias.shape
    width, mixed = x.shape[-1] // heads, []
    kernels, offsets = jnp.split(kernel, 3 * heads, axis=1), jnp.split(offset, 3 * heads)
    for head in range(heads):
        query = x @ (kernels[head] * width**-0.5) + offsets[head] * width**-0.5
        key = x @ kernels[heads + head]  # Its offset would add the same to all of a query's logits.
        value = x @ kernels[2 * heads + head] + offsets[2 * heads + head]
        query, key, value = (part.reshape(-1, tokens, width) for part in (query, key, value))
        logits = jnp.einsum("wqd,wkd->wqk", query, key) + bias[head]
        if regions is not None:
            labels = jnp.tile(regions, (logits.shape[0] // regions.shape[0], 1))
            logits += (labels[:, :, None] != labels[:, None]).astype(logits.dtype) * MASKED
        mixed.append((softmax(logits) @ value).reshape(-1, width))
    return jnp.concatenate(mixed, axis=-1)


def _form(query: jax.Array, masked: bool) -> Callable[..., jax.Array]:
    if target() != "gpu":
        return plain
    if fused_attention.suits(query, masked, plain):
        return fused_attention.attend
    # The weights are the largest array of a block, and cheaper to compute again than to keep for the gradient.
    return jax.checkpoint(plain)


def plain(query: jax.Array, key: jax.Array, value: jax.Array, bias: jax.Array, labels: jax.Array | None) -> jax.Array:
    """Of [windows, T, heads, D], with `labels` [windows, T]."""
    query, key, value = (part.swapaxes(1, 2) for part in (query, key, value))
    logits = jnp.einsum("whqd,whkd->whqk", query * query.shape[-1] ** -0.5, key).astype(jnp.float32) + bias
    if labels is not None:
        logits = jnp.where(labels[:, None, :, None] == labels[:, None, None], logits, MASKED)
    return jnp.einsum("whqk,whkd->whqd", softmax(logits).astype(value.dtype), value).swapaxes(1, 2)
