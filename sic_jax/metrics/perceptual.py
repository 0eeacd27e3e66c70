"""LPIPS 0.1 (Zhang et al., 2018) and DISTS (Ding et al., 2020).

Each is split into features and a distance, so that an original's features are computed only once.
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.metrics import backbones

_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_STD = np.array([0.229, 0.224, 0.225], np.float32)
_DISTS_EPSILON = 1e-6


def lpips_features(weights: backbones.Weights, pixels: jax.Array) -> list[jax.Array]:
    """Unit-length features of pixels [B, H, W, 3] in [0, 1], from the backbone that `weights` holds."""
    x = (pixels - _MEAN) / _STD
    features = (
        backbones.alexnet(weights, x) if "AlexNet_0" in weights else backbones.vgg16(weights, x, backbones.max_pool)
    )
    # The constant is under the root so that the gradient stays finite where every ReLU is off.
    return [f * jax.lax.rsqrt(jnp.sum(f * f, axis=-1, keepdims=True) + 1e-12) for f in features]


def lpips_distance(weights: backbones.Weights, first: Sequence[jax.Array], second: Sequence[jax.Array]) -> jax.Array:
    """LPIPS [...] between features [..., h, w, C] from `lpips_features`, which are broadcast."""
    total = jnp.zeros(())
    for index, (a, b) in enumerate(zip(first, second, strict=True)):
        head = weights[f"NetLinLayer_{index}"]["Conv_0"]["kernel"].reshape(-1)
        total += jnp.mean(jnp.sum(jnp.square(a - b) * head, axis=-1), axis=(-2, -1))
    return total


def dists_weights() -> backbones.Weights:
    """VGG16, and DISTS's weights [2, 1475] for each feature's texture and structure terms."""
    return backbones.load_weights("vgg16") | {"dists": np.load(Path(__file__).parent / "dists_weights.npy")}


def dists_features(weights: backbones.Weights, pixels: jax.Array) -> list[jax.Array]:
    """The pixels [B, H, W, 3] in [0, 1] themselves, and VGG16's features under L2 pooling."""
    return [pixels, *backbones.vgg16(weights, (pixels - _MEAN) / _STD, _l2_pool)]


def dists_distance(weights: backbones.Weights, first: Sequence[jax.Array], second: Sequence[jax.Array]) -> jax.Array:
    """DISTS [B] between two results of `dists_features`."""

    def mean(x: jax.Array) -> jax.Array:
        return jnp.mean(x, axis=(1, 2), keepdims=True)

    # One minus each similarity, rearranged so that near-equal pictures lose no precision.
    terms = []
    for a, b in zip(first, second, strict=True):
        mean_a, mean_b = mean(a), mean(b)
        a, b = a - mean_a, b - mean_b
        texture = jnp.square(mean_a - mean_b) / (mean_a**2 + mean_b**2 + _DISTS_EPSILON)
        structure = mean(jnp.square(a - b)) / (mean(a * a + b * b) + _DISTS_EPSILON)
        terms.append(jnp.concatenate([texture, structure], axis=2)[:, 0])
    return jnp.sum(jnp.concatenate(terms, axis=-1) * weights["dists"], axis=(1, 2)) / jnp.sum(weights["dists"])


def _l2_pool(x: jax.Array) -> jax.Array:
    """The root of the squares' mean under a 3×3 Hann window, at stride 2."""
    height, width = x.shape[1:3]
    x = jnp.square(jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0))))
    x = x[:, 0:height:2] + 2 * x[:, 1 : height + 1 : 2] + x[:, 2 : height + 2 : 2]
    x = x[:, :, 0:width:2] + 2 * x[:, :, 1 : width + 1 : 2] + x[:, :, 2 : width + 2 : 2]
    return jnp.sqrt(x / 16 + 1e-12)
