"""The first three stages of ResNet-18 (He et al., 2016), with timm's weights (Wightman et al., 2021).

It serves losses. No metric uses it, so the metrics' own networks can stay out of training.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.layers.convolution import convolve
from sic_jax.metrics import pretrained
from sic_jax.metrics.perceptual import normalised

_REPOSITORY = "timm/resnet18.a1_in1k"
_REVISION = "491b427b45c94c7fb0e78b5474cc919aff584bbf"
_SHA256 = "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612"
_STAGES = 3
_NORM_EPSILON = 1e-5


@functools.cache
def load_weights() -> pretrained.Weights:
    """Each convolution, with its batch normalisation folded in."""
    state, layers = pretrained.from_hub(_REPOSITORY, _REVISION, _SHA256), {}
    for key, kernel in state.items():
        if kernel.ndim == 4 and not key.startswith("layer4"):
            name = key.removesuffix(".weight")
            norm = name.replace("conv", "bn").replace("downsample.0", "downsample.1")
            gain = state[f"{norm}.weight"] / np.sqrt(state[f"{norm}.running_var"] + _NORM_EPSILON)
            bias = state[f"{norm}.bias"] - gain * state[f"{norm}.running_mean"]
            layers[name] = {"kernel": kernel.transpose(2, 3, 1, 0) * gain, "bias": bias}
    return layers


def features(weights: pretrained.Weights, pixels: jax.Array) -> list[jax.Array]:
    """The stem's output and each stage's, for pixels [B, H, W, 3] in [0, 1]."""

    def layer(name: str, x: jax.Array, stride: int = 1) -> jax.Array:
        return convolve(x, weights[name]["kernel"], stride) + weights[name]["bias"]

    outputs = [jax.nn.relu(layer("conv1", normalised(pixels), 2))]
    x = _max_pool(outputs[0])
    for stage in range(1, _STAGES + 1):
        for block in range(2):
            name, halves = f"layer{stage}.{block}", stage > 1 and not block
            change = layer(f"{name}.conv2", jax.nn.relu(layer(f"{name}.conv1", x, 1 + halves)))
            x = jax.nn.relu(change + (layer(f"{name}.downsample.0", x, 2) if halves else x))
        outputs.append(x)
    return outputs


def _max_pool(x: jax.Array) -> jax.Array:
    """3×3 at stride 2, of values that are not negative. On a CPU, the gradient of `backbones.max_pool` is slower."""
    height, width = x.shape[1:3]
    x = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
    x = functools.reduce(jnp.maximum, (x[:, tap : height + tap : 2] for tap in range(3)))
    return functools.reduce(jnp.maximum, (x[:, :, tap : width + tap : 2] for tap in range(3)))
