"""LPIPS 0.1 (Zhang et al., 2018) and DISTS (Ding et al., 2020).

Each is split into features and a distance, so that an original's features are computed only once.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.metrics import backbones

_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_STD = np.array([0.229, 0.224, 0.225], np.float32)
_DISTS_EPSILON = 1e-6
# With fewer rows, a loop takes longer to compile than it saves.
_FEWEST_ROWS = 48
# AlexNet's first stride.
_GRID = 4


def normalised(pixels: jax.Array) -> jax.Array:
    """Pixels in [0, 1], as networks that were trained on ImageNet take them."""
    return (pixels - _MEAN) / _STD


def lpips_features(weights: backbones.Weights, pixels: jax.Array) -> list[jax.Array]:
    """Unit-length features of pixels [B, H, W, 3] in [0, 1], from the backbone that `weights` holds."""
    x = normalised(pixels)
    features = (
        backbones.alexnet(weights, x) if "AlexNet_0" in weights else backbones.vgg16(weights, x, backbones.max_pool)
    )
    return unit_length(features)


def unit_length(features: Sequence[jax.Array]) -> list[jax.Array]:
    """Scales each position of maps [..., C]."""
    # The constant is under the root so that the gradient stays finite where every ReLU is off.
    return [f * jax.lax.rsqrt(jnp.sum(f * f, axis=-1, keepdims=True) + 1e-12) for f in features]


def lpips_distance(weights: backbones.Weights, first: Sequence[jax.Array], second: Sequence[jax.Array]) -> jax.Array:
    """LPIPS [...] between features [..., h, w, C] from `lpips_features`, which are broadcast."""
    return sum((jnp.mean(each, axis=(-2, -1)) for each in lpips_maps(weights, first, second)), jnp.zeros(()))


def lpips_maps(weights: backbones.Weights, first: Sequence[jax.Array], second: Sequence[jax.Array]) -> list[jax.Array]:
    """Each layer's distances [..., h, w], whose means add up to `lpips_distance`."""
    return [
        jnp.sum(jnp.square(a - b) * weights[f"NetLinLayer_{index}"]["Conv_0"]["kernel"].reshape(-1), axis=-1)
        for index, (a, b) in enumerate(zip(first, second, strict=True))
    ]


def off_the_grid(key: jax.Array, *pictures: jax.Array) -> list[jax.Array]:
    """Cuts each [B, H, W, 3] at one random offset. A decoder would otherwise learn where LPIPS's own grid lies."""
    batch, height, width, _ = pictures[0].shape
    start, size = (0, *jax.random.randint(key, (2,), 0, _GRID), 0), (batch, height - _GRID, width - _GRID, 3)
    return [jax.lax.dynamic_slice(each, start, size) for each in pictures]


def dists_weights() -> backbones.Weights:
    """VGG16, and DISTS's weights [2, 1475] for each feature's texture and structure terms."""
    return backbones.load_weights("vgg16") | {"dists": np.load(Path(__file__).parent / "dists_weights.npy")}


def dists_features(weights: backbones.Weights, pixels: jax.Array) -> list[jax.Array]:
    """The pixels [B, H, W, 3] in [0, 1] themselves, and VGG16's features under L2 pooling."""
    return [pixels, *backbones.vgg16(weights, normalised(pixels), _l2_pool)]


def dists_distance(weights: backbones.Weights, first: Sequence[jax.Array], second: Sequence[jax.Array]) -> jax.Array:
    """DISTS [B] between two results of `dists_features`."""
    terms = [_dists_terms(a, b) for a, b in zip(first, second, strict=True)]
    return jnp.sum(jnp.concatenate(terms, axis=-1) * weights["dists"], axis=(1, 2)) / jnp.sum(weights["dists"])


def _dists_terms(a: jax.Array, b: jax.Array) -> jax.Array:
    """[B, 2, C]: one minus each similarity, rearranged so that near-equal pictures lose no precision."""
    mean_a, mean_b = _means(lambda a, b: (a, b), a, b)

    def squares(a: jax.Array, b: jax.Array) -> tuple[jax.Array, jax.Array]:
        a, b = a - mean_a, b - mean_b
        return jnp.square(a - b), a * a + b * b

    gap, variances = _means(squares, a, b)
    texture = jnp.square(mean_a - mean_b) / (mean_a**2 + mean_b**2 + _DISTS_EPSILON)
    return jnp.concatenate([texture, gap / (variances + _DISTS_EPSILON)], axis=1)


def _means(pair: Callable[..., tuple[jax.Array, jax.Array]], a: jax.Array, b: jax.Array) -> list[jax.Array]:
    """The means [B, 1, C] of two functions of maps [B, H, W, C]. A CPU sums rows in a loop three times as fast."""

    def add_row(index: jax.Array, sums: list[jax.Array]) -> list[jax.Array]:
        return [total + term for total, term in zip(sums, pair(a[:, index], b[:, index]), strict=True)]

    if jax.default_backend() == "cpu" and a.shape[1] >= _FEWEST_ROWS:
        sums = jax.lax.fori_loop(0, a.shape[1], add_row, [jnp.zeros_like(a[:, 0])] * 2)
    else:
        sums = [jnp.sum(terms, axis=1) for terms in jax.vmap(pair, 1, 1)(a, b)]
    return [jnp.mean(total, axis=1, keepdims=True) / a.shape[1] for total in sums]


def _l2_pool(x: jax.Array) -> jax.Array:
    """The root of the squares' mean under a 3×3 Hann window, at stride 2."""
    height, width = x.shape[1:3]
    x = jnp.square(jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0))))
    x = x[:, 0:height:2] + 2 * x[:, 1 : height + 1 : 2] + x[:, 2 : height + 2 : 2]
    x = x[:, :, 0:width:2] + 2 * x[:, :, 1 : width + 1 : 2] + x[:, :, 2 : width + 2 : 2]
    return jnp.sqrt(x / 16 + 1e-12)
