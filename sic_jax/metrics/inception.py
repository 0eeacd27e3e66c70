"""The 2015 Inception-v3 that FID and KID are defined on, with weights from a file that the user names."""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax import compilation, files
from sic_jax.errors import SicError
from sic_jax.metrics import patches, torch_file
from sic_jax.pictures import images

HOW_TO_GET = "download pt_inception-2015-12-05-6726825d.pth from https://github.com/mseitzer/pytorch-fid/releases"
_SHA256 = "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2"
_SIDE = 299
_NORM_EPSILON = 1e-3

Layers = dict[str, tuple[Any, Any]]


class Inception:
    """Pooled features of a picture's patches."""

    description, width = "Inception-v3", 2048

    def __init__(self, state: Mapping[str, np.ndarray]) -> None:
        """`state` has the names and shapes of the PyTorch file."""
        self._layers = jax.device_put(_fold_norms(state))

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Accepts only the published weights: a distance on any others would not be FID."""
        data = files.read_bytes(path)
        if hashlib.sha256(data).hexdigest() != _SHA256:
            raise SicError(f"{path} is not the Inception-v3 file that FID is defined on: {HOW_TO_GET}")
        return cls(torch_file.read(data, str(path)))

    def features(self, image: images.ImageLike, patch_size: int = patches.PATCH) -> np.ndarray:
        """[N, 2048] for the N patches of a picture. One that is smaller than a patch is taken whole."""
        network = functools.partial(_compiled(), self._layers)
        return patches.features(patches.cut(images.read_rgb(image), patch_size), _resize, network)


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


def _network(layers: Layers, pixels: jax.Array) -> jax.Array:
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

    x = (pixels - 128) / 128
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


def _resize(patch: np.ndarray) -> np.ndarray:
    """Bilinear as in TensorFlow 1, without half-pixel centres. `torch-fidelity` does the same."""
    x = patch.astype(np.float32)
    for _ in range(2):
        place = np.arange(_SIDE) * len(x) / _SIDE
        below, share = place.astype(int), (place % 1).astype(np.float32)
        x = (x[below] + (x[np.minimum(below + 1, len(x) - 1)] - x[below]) * share[:, None, None]).swapaxes(0, 1)
    return x


def _max_pool(x: jax.Array, stride: int = 2, padding: str = "VALID") -> jax.Array:
    return jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (1, 3, 3, 1), (1, stride, stride, 1), padding)


def _mean_pool(x: jax.Array) -> jax.Array:
    return nn.avg_pool(x, (3, 3), padding="SAME", count_include_pad=False)
