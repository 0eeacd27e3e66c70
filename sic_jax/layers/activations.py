"""Activations and normalisation, which graphs run as single operators."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.layers.kernels.elementwise import exact_gelu
from sic_jax.layers.kernels.targets import operator

LEAKY_SLOPE = 0.01
NORM_EPSILON = 1e-5


@operator
def rectify(x: jax.Array, slope: float) -> jax.Array:
    """Multiplies negative values by `slope`."""
    return x if slope == 1 else nn.leaky_relu(x, slope) if slope else nn.relu(x)


@operator
def clip(x: jax.Array, low: float, high: float) -> jax.Array:
    return jnp.clip(x, low, high)


@operator
def gelu(x: jax.Array, approximate: bool) -> jax.Array:
    """With `approximate`, in the form that uses tanh."""
    return nn.gelu(x, approximate=True) if approximate else exact_gelu(x)


@operator
def softmax(x: jax.Array) -> jax.Array:
    return jax.nn.softmax(x)


@operator
def normalise(x: jax.Array, scale: jax.Array, bias: jax.Array, epsilon: float) -> jax.Array:
    mean = jnp.mean(x, axis=-1, keepdims=True)
    variance = jnp.maximum(0, jnp.mean(jnp.square(x), axis=-1, keepdims=True) - jnp.square(mean))
    return (x - mean) * (jax.lax.rsqrt(variance + epsilon) * scale) + bias


class LayerNorm(nn.Module):
    """Over the last axis, in float32, with Swin's epsilon. The result has the type `dtype`."""

    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        return normalise(x.astype(jnp.float32), scale, bias, NORM_EPSILON).astype(self.dtype)
