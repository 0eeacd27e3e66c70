"""LPIPS (Zhang et al., 2018), version 0.1."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.metrics import backbones

_SHIFT = np.array([-0.030, -0.088, -0.188], np.float32)
_SCALE = np.array([0.458, 0.448, 0.450], np.float32)


def lpips_features(weights: backbones.Weights, pixels: jax.Array) -> list[jax.Array]:
    """Unit-length AlexNet features of pixels [B, H, W, 3] in [0, 1]."""
    features = backbones.alexnet(weights, (2 * pixels - 1 - _SHIFT) / _SCALE)
    # The constant is under the root so that the gradient stays finite where every ReLU is off.
    return [f * jax.lax.rsqrt(jnp.sum(f * f, axis=-1, keepdims=True) + 1e-12) for f in features]


def lpips_distance(
    weights: backbones.Weights, first: Sequence[jax.Array], second: Sequence[jax.Array]
) -> jax.Array:
    """LPIPS [B] between two results of `lpips_features`."""
    total = jnp.zeros(())
    for index, (a, b) in enumerate(zip(first, second, strict=True)):
        head = weights[f"NetLinLayer_{index}"]["Conv_0"]["kernel"].reshape(-1)
        total += jnp.mean(jnp.sum(jnp.square(a - b) * head, axis=-1), axis=(-2, -1))
    return total
