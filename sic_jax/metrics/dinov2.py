"""DINOv2's small vision transformer (Oquab et al., 2023), whose features Stein et al. (2023) prefer to Inception's."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from PIL import Image

from sic_jax import compilation
from sic_jax.metrics import patches, pretrained
from sic_jax.metrics.perceptual import normalised
from sic_jax.pictures import images

_REPOSITORY = "facebook/dinov2-small"
_REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
_SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
_SIDE, _CELL, _LAYERS, _HEADS = 224, 14, 12, 6
_GRID = _SIDE // _CELL


class Dinov2:
    """The class token of each of a picture's patches."""

    description, width = "DINOv2 ViT-S/14", 384

    def __init__(self, state: Mapping[str, np.ndarray]) -> None:
        """`state` has the names and shapes of the hub's file."""
        self._weights = jax.device_put(_arranged(state))

    @classmethod
    def load(cls) -> Self:
        """With the published weights, which are downloaded once (88 MB)."""
        return cls(pretrained.from_hub(_REPOSITORY, _REVISION, _SHA256))

    def features(self, image: images.ImageLike, patch_size: int = patches.PATCH) -> np.ndarray:
        """[N, 384] for the N patches of a picture. One that is smaller than a patch is taken whole."""
        network = functools.partial(_compiled(), self._weights)
        return patches.features(patches.cut(images.read_rgb(image), patch_size), _resize, network)


def _resize(patch: np.ndarray) -> np.ndarray:
    return np.asarray(Image.fromarray(patch).resize((_SIDE, _SIDE), Image.Resampling.BICUBIC))


def _arranged(state: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Matrices as [inputs, outputs], the layers stacked, and the positions fitted to the grid."""
    names = [key.removeprefix("encoder.layer.0.") for key in state if key.startswith("encoder.layer.0.")]
    positions = state["embeddings.position_embeddings"][0]
    side = round((len(positions) - 1) ** 0.5)
    resampling = _bicubic(side, _GRID)
    cells = np.kron(resampling, resampling) @ positions[1:]
    kernel, bias = (state[f"embeddings.patch_embeddings.projection.{part}"] for part in ("weight", "bias"))
    return {
        "projection": kernel.transpose(2, 3, 1, 0).reshape(-1, len(bias)),
        "cells": cells + bias,
        "class": state["embeddings.cls_token"] + positions[0],
        "layers": {name: np.stack([state[f"encoder.layer.{i}.{name}"].T for i in range(_LAYERS)]) for name in names},
        "layernorm.weight": state["layernorm.weight"],
        "layernorm.bias": state["layernorm.bias"],
    }


def _bicubic(inputs: int, outputs: int) -> np.ndarray:
    """[outputs, inputs], as PyTorch resizes: with a = −0.75, where JAX has −0.5, and no filter against aliasing."""
    x = np.abs((np.arange(outputs)[:, None] + 0.5) * inputs / outputs - 0.5 - np.arange(-2, inputs + 2))
    taps = np.where(x < 1, (1.25 * x - 2.25) * x * x + 1, -0.75 * (x - 1) * (x - 2) ** 2 * (x < 2))
    return (taps @ np.pad(np.eye(inputs), [(2, 2), (0, 0)], "edge")).astype(np.float32)


@functools.cache
def _compiled() -> Any:
    return compilation.jit(_network)


def _network(weights: dict[str, Any], pixels: jax.Array) -> jax.Array:
    batch = len(pixels)
    x = normalised(pixels / 255).reshape(batch, _GRID, _CELL, _GRID, _CELL, 3).swapaxes(2, 3)
    with jax.default_matmul_precision("highest"):
        x = x.reshape(batch, _GRID**2, -1) @ weights["projection"] + weights["cells"]
        x = jnp.concatenate([jnp.tile(weights["class"], (batch, 1, 1)), x], axis=1)
        x, _ = jax.lax.scan(lambda x, layer: (_block(layer, x), None), x, weights["layers"])
    return _norm(weights, "layernorm", x[:, 0])


def _block(layer: dict[str, jax.Array], x: jax.Array) -> jax.Array:
    def dense(name: str, x: jax.Array) -> jax.Array:
        return x @ layer[f"{name}.weight"] + layer[f"{name}.bias"]

    normed = _norm(layer, "norm1", x)
    query, key, value = (
        dense(f"attention.attention.{name}", normed).reshape(*x.shape[:2], _HEADS, -1).swapaxes(1, 2)
        for name in ("query", "key", "value")
    )
    attended = jax.nn.softmax(query / query.shape[-1] ** 0.5 @ key.mT) @ value
    x += layer["layer_scale1.lambda1"] * dense("attention.output.dense", attended.swapaxes(1, 2).reshape(x.shape))
    hidden = dense("mlp.fc1", _norm(layer, "norm2", x))
    # The exact GELU. `jax.nn.gelu` writes it with erfc, which is several times slower on a CPU.
    return x + layer["layer_scale2.lambda1"] * dense("mlp.fc2", hidden * (1 + jax.lax.erf(hidden * 0.5**0.5)) / 2)


def _norm(weights: dict[str, Any], name: str, x: jax.Array) -> jax.Array:
    return jax.nn.standardize(x, epsilon=1e-6) * weights[f"{name}.weight"] + weights[f"{name}.bias"]
