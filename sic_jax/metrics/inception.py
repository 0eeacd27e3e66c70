"""The 2015 Inception-v3 that FID and KID are defined on, with weights from a file that the user names."""

import functools
import hashlib
import io
from collections.abc import Mapping
from typing import Any, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax import compilation, files
from sic_jax.errors import SicError
from sic_jax.metrics.distribution import PATCH, patch_corners
from sic_jax.pictures import images

FEATURES = 2048
HOW_TO_GET = (
    "download pt_inception-2015-12-05-6726825d.pth from https://github.com/mseitzer/pytorch-fid/releases "
    "and install torch, which reads it"
)
_SHA256 = "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2"
_SIDE = 299
_BATCH = 8
_NORM_EPSILON = 1e-3

Layers = dict[str, tuple[Any, Any]]


class Inception:
    """Pooled features of a picture's patches."""

    def __init__(self, state: Mapping[str, np.ndarray]) -> None:
        """`state` has the names and shapes of the PyTorch file."""
        self._layers = jax.device_put(_fold_norms(state))

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Accepts only the published weights: a distance on any others would not be FID."""
        data = files.read_bytes(path)
        if hashlib.sha256(data).hexdigest() != _SHA256:
            raise SicError(f"{path} is not the Inception-v3 file that FID is defined on: {HOW_TO_GET}")
        try:
            import torch
        except ImportError as error:
            raise SicError(f"reading {path} needs the `fid` extra: pip install torch") from error
        state = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        return cls({name: tensor.numpy() for name, tensor in state.items()})

    def features(self, image: images.ImageLike) -> np.ndarray:
        """[N, 2048] for the N patches of a picture. One under 256 pixels on a side has none."""
        pixels = images.read_rgb(image)
        corners = patch_corners(*pixels.shape[:2])
        found = np.empty((len(corners), FEATURES), np.float32)
        for start in range(0, len(corners), _BATCH):
            some = corners[start : start + _BATCH]
            batch = np.zeros((_BATCH, PATCH, PATCH, 3), np.uint8)
            batch[: len(some)] = [pixels[top : top + PATCH, left : left + PATCH] for top, left in some]
            found[start : start + _BATCH] = np.asarray(_compiled()(self._layers, batch))[: len(some)]
        return found


def _fold_norms(state: Mapping[str, np.ndarray]) -> Layers:
    layers = {}
    for name in (key.removesuffix(".conv.weight") for key in state if key.endswith(".conv.weight")):
        gain = state[f"{name}.bn.weight"] / np.sqrt(state[f"{name}.bn.running_var"] + _NORM_EPSILON)
        bias = state[f"{name}.bn.bias"] - gain * state[f"{name}.bn.running_mean"]
        layers[name] = (state[f"{name}.conv.weight"].transpose(2, 3, 1, 0) * gain, bias)
    return layers


@functools.cache
def _compiled() -> Any:
    return compilation.jit(_network)


def _network(layers: Layers, patches: jax.Array) -> jax.Array:
    def chain(x: jax.Array, prefix: str, names: str) -> jax.Array:
        """Convolutions in turn. A name's `!` means no padding, and `/` stride 2 as well."""
        for name in names.split():
            kernel, bias = layers[prefix + name.rstrip("!/")]
            stride, padding = 2 if name[-1] == "/" else 1, "VALID" if name[-1] in "!/" else "SAME"
            x = jax.lax.conv_general_dilated(
                x,
                kernel,
                (stride, stride),
                padding,
                dimension_numbers=("NHWC", "HWIO", "NHWC"),
                precision="highest",
            )
            x = jax.nn.relu(x + bias)
        return x

    def mixed(x: jax.Array, block: str, *branches: str) -> list[jax.Array]:
        return [chain(x, f"Mixed_{block}.branch", branch) for branch in branches]

    def join(*parts: jax.Array) -> jax.Array:
        return jnp.concatenate(parts, axis=-1)

    x = (_resize(patches.astype(jnp.float32)) - 128) / 128
    x = _max_pool(chain(x, "Conv2d_", "1a_3x3/ 2a_3x3! 2b_3x3"))
    x = _max_pool(chain(x, "Conv2d_", "3b_1x1 4a_3x3!"))
    for block in ("5b", "5c", "5d"):
        branches = mixed(x, block, "1x1", "5x5_1 5x5_2", "3x3dbl_1 3x3dbl_2 3x3dbl_3")
        x = join(*branches, *mixed(_mean_pool(x), block, "_pool"))
    x = join(*mixed(x, "6a", "3x3/", "3x3dbl_1 3x3dbl_2 3x3dbl_3/"), _max_pool(x))
    for block in ("6b", "6c", "6d", "6e"):
        branches = mixed(x, block, "1x1", "7x7_1 7x7_2 7x7_3", "7x7dbl_1 7x7dbl_2 7x7dbl_3 7x7dbl_4 7x7dbl_5")
        x = join(*branches, *mixed(_mean_pool(x), block, "_pool"))
    x = join(*mixed(x, "7a", "3x3_1 3x3_2/", "7x7x3_1 7x7x3_2 7x7x3_3 7x7x3_4/"), _max_pool(x))
    for block in ("7b", "7c"):
        point, single, double = mixed(x, block, "1x1", "3x3_1", "3x3dbl_1 3x3dbl_2")
        # The 2015 graph takes a maximum in its last block, unlike the paper.
        pooled = _mean_pool(x) if block == "7b" else _max_pool(x, 1, "SAME")
        forks = mixed(single, block, "3x3_2a", "3x3_2b") + mixed(double, block, "3x3dbl_3a", "3x3dbl_3b")
        x = join(point, *forks, *mixed(pooled, block, "_pool"))
    return jnp.mean(x, axis=(1, 2))


def _resize(x: jax.Array) -> jax.Array:
    """Bilinear as in TensorFlow 1, without half-pixel centres. `torch-fidelity` does the same."""
    place = np.arange(_SIDE) * PATCH / _SIDE
    below, share = place.astype(int), (place % 1).astype(np.float32)
    above = np.minimum(below + 1, PATCH - 1)
    x = x[:, below] + (x[:, above] - x[:, below]) * share[:, None, None]
    return x[:, :, below] + (x[:, :, above] - x[:, :, below]) * share[:, None]


def _max_pool(x: jax.Array, stride: int = 2, padding: str = "VALID") -> jax.Array:
    return jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (1, 3, 3, 1), (1, stride, stride, 1), padding)


def _mean_pool(x: jax.Array) -> jax.Array:
    return nn.avg_pool(x, (3, 3), padding="SAME", count_include_pad=False)
