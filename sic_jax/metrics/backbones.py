"""The ImageNet networks under the perceptual metrics."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sic_jax.grids import space_to_depth
from sic_jax.metrics import cpu_convolution, pretrained

Weights = pretrained.Weights
load_weights = pretrained.load


def for_cpu(weights: Weights) -> Weights:
    """The same weights, in the form in which a CPU runs them fastest on one picture at a time."""

    def transformed(layers: Weights) -> Weights:
        later = {name: layer for name, layer in layers.items() if name != "Conv_0"}
        return layers | {
            name: {"spectrum": cpu_convolution.spectrum(layer["kernel"]), "bias": layer["bias"]}
            for name, layer in later.items()
        }

    return weights | {name: transformed(weights[name]) for name in ("AlexNet_0", "VGG16_0") if name in weights}


def conv_relu(layer: Weights, x: jax.Array, padding: int = 1) -> jax.Array:
    """One backbone convolution on [B, H, W, C]."""
    if "spectrum" in layer:
        return cpu_convolution.conv_relu(jnp.squeeze(x, 0), **layer, reach=padding)[None]
    out = jax.lax.conv_general_dilated(
        x,
        jnp.asarray(layer["kernel"]),
        (1, 1),
        [(padding, padding)] * 2,
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
    )
    return jax.nn.relu(out + layer["bias"])


def alexnet(weights: Weights, x: jax.Array) -> list[jax.Array]:
    """The five ReLU outputs of AlexNet for normalised pixels [B, H, W, 3], with H, W ≥ 31."""
    layers = weights["AlexNet_0"]
    first = _alexnet_stem(layers["Conv_0"], x)
    second = conv_relu(layers["Conv_1"], max_pool(first, 3), padding=2)
    third = conv_relu(layers["Conv_2"], max_pool(second, 3))
    fourth = conv_relu(layers["Conv_3"], third)
    return [first, second, third, fourth, conv_relu(layers["Conv_4"], fourth)]


def vgg16(weights: Weights, x: jax.Array, pool: Callable[[jax.Array], jax.Array]) -> list[jax.Array]:
    """The last ReLU output of each of VGG16's five blocks, with `pool` between them."""
    layers = (weights["VGG16_0"][f"Conv_{index}"] for index in range(13))
    outputs: list[jax.Array] = []
    for depth in (2, 2, 3, 3, 3):
        x = pool(x) if outputs else x
        for _ in range(depth):
            x = conv_relu(next(layers), x)
        outputs.append(x)
    return outputs


def _alexnet_stem(layer: Weights, x: jax.Array) -> jax.Array:
    """The 11×11 convolution of stride 4 as a 3×3 one on 4×4 blocks, whose gradient is far cheaper."""
    blocks = [(size - 7) // 4 + 3 for size in x.shape[1:3]]
    x = jnp.pad(x, ((0, 0), (2, 3), (2, 3), (0, 0)))[:, : 4 * blocks[0], : 4 * blocks[1]]
    kernel = jnp.pad(layer["kernel"], ((0, 1), (0, 1), (0, 0), (0, 0)))
    kernel = jnp.moveaxis(space_to_depth(jnp.moveaxis(kernel, -1, 0), 4), 0, -1)
    return conv_relu(layer | {"kernel": kernel}, space_to_depth(x, 4), padding=0)


def max_pool(x: jax.Array, size: int = 2) -> jax.Array:
    """Stride 2, with no padding."""
    return jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, (1, size, size, 1), (1, 2, 2, 1), "VALID")
