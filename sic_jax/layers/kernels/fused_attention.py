"""Window attention as one cuDNN kernel, which never writes the weights of attention to a card's memory.

Queries, keys and values are [windows, T, heads, D] in bfloat16, the bias [heads, T, T], and the labels [windows, T].
"""

import functools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from sic_jax.errors import SicWarning

# cuDNN's heads have a multiple of this many channels.
_ALIGNMENT = 8
# A window is a row of CUDA's grid of blocks.
_MOST_WINDOWS = 65_535
_LABEL_BITS = 4
# What a logit loses for each bit in which two labels differ.
_APART = 4096.0
# bfloat16 alone gives under 0.01.
_LARGEST_ERROR = 0.05
# How often a trial repeats its windows. A gradient of the bias that was summed in bfloat16 would then be far off.
_REPEATS = 512

Attention = Callable[..., jax.Array]


def suits(query: jax.Array, masked: bool, reference: Attention) -> bool:
    """Whether this process's card has the kernel for such queries."""
    if query.dtype != jnp.bfloat16 or query.shape[1] % 2 or not _has_card():
        return False
    return len(query) <= _MOST_WINDOWS * jax.device_count() and _agrees(query.shape[1:], masked, reference)


def attend(query: jax.Array, key: jax.Array, value: jax.Array, bias: jax.Array, labels: jax.Array | None) -> jax.Array:
    """A token attends only to those with its label, which is below 16.

    A mask would be added to the bias, and so be as large as the weights. Further channels of the queries and keys
    carry it instead: their product is zero for equal labels, and very negative for others.
    """
    depth, queries, keys = query.shape[-1], [query], [key]
    if labels is not None:
        bits = (labels[:, :, None, None] >> np.arange(_LABEL_BITS) & 1).astype(query.dtype)
        bits = jnp.broadcast_to(bits, (*query.shape[:3], _LABEL_BITS))
        queries += [bits, 1 - bits]
        keys += [each * (-_APART * depth**0.5) for each in (1 - bits, bits)]
    query, key = jnp.concatenate(queries, axis=-1), jnp.concatenate(keys, axis=-1)
    width = query.shape[-1] + -query.shape[-1] % _ALIGNMENT
    padded = (jnp.pad(part, [(0, 0)] * 3 + [(0, width - part.shape[-1])]) for part in (query, key, value))
    return _fused(depth**-0.5, (*padded, bias[None].astype(query.dtype)))[..., :depth]


def _kernel(scale: float, query: jax.Array, key: jax.Array, value: jax.Array, bias: jax.Array) -> jax.Array:
    return jax.nn.dot_product_attention(query, key, value, bias, scale=scale, implementation="cudnn")


def _with_gradient(scale: float, arrays: tuple[jax.Array, ...]) -> tuple[jax.Array, Any]:
    return jax.vjp(functools.partial(_kernel, scale), *arrays)


# JAX's own rule for `vmap` sums the bias's gradient over the mapped axis too, so these map with a loop. Both directions
# make the same forward call, which XLA then runs once.
@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _fused(scale: float, arrays: tuple[jax.Array, ...]) -> jax.Array:
    return sequential_vmap(lambda arrays: _with_gradient(scale, arrays)[0])(arrays)


def _backward(scale: float, arrays: tuple[jax.Array, ...], slope: jax.Array) -> tuple[Any]:
    return (sequential_vmap(lambda arrays, slope: _with_gradient(scale, arrays)[1](slope))(arrays, slope),)


_fused.defvjp(lambda scale, arrays: (_fused(scale, arrays), arrays), _backward)


def _has_card() -> bool:
    return jax.default_backend() == "gpu"


@functools.cache
def _agrees(shape: tuple[int, ...], masked: bool, reference: Attention) -> bool:
    """Which shapes work depends on the card and on cuDNN's version, and only a trial tells."""
    try:
        with ThreadPoolExecutor(1) as pool:  # Another thread is outside the trace that is under way.
            error = pool.submit(largest_error, shape, masked, reference).result()
        if error < _LARGEST_ERROR:
            return True
        cause = f"its relative error is {error:.2g}"
    except (RuntimeError, ValueError) as failure:
        cause = str(failure).strip().partition("\n")[0]
    warnings.warn(f"cuDNN's fused attention is not used, so steps are slower: {cause}", SicWarning, stacklevel=1)
    return False


def largest_error(shape: tuple[int, ...], masked: bool, reference: Attention) -> float:
    """Relative to `reference` in float32, of the result and the four gradients, for windows [T, heads, D]."""
    rng, (tokens, heads, _) = np.random.default_rng(0), shape
    *arrays, slope = rng.standard_normal((4, 2, *shape)).astype(jnp.bfloat16)
    arrays.append(rng.standard_normal((heads, tokens, tokens)).astype(jnp.bfloat16))
    labels = np.tile(rng.integers(9, size=(2, tokens), dtype=np.int32), (_REPEATS, 1)) if masked else None

    def results(form: Attention, arrays: list[jax.Array], slope: jax.Array) -> list[jax.Array]:
        out, back = jax.vjp(lambda *given: form(*given, labels), *arrays)
        return [each.astype(jnp.float32) for each in (out, *back(slope))]

    @jax.jit
    def errors(*once: Any) -> jax.Array:
        given = jax.tree.map(lambda x: jnp.tile(x, (_REPEATS, 1, 1, 1)) if x.ndim == 4 else x, once)
        exact = results(reference, *jax.tree.map(jnp.float32, given))
        pairs = zip(results(attend, *given), exact, strict=True)
        return jnp.array([jnp.sqrt(jnp.sum((a - b) ** 2) / jnp.sum(b**2)) for a, b in pairs])

    return float(np.max(errors(arrays, slope)))
