"""Flax layers for the transforms of an image codec.

Feature maps are [B, H, W, C], of any height and width. The layers take plain arguments, and work under `jax.jit`,
`jax.vmap` and `jax.grad` in any training loop. Each picks the kernel that suits a CPU, a GPU or a TPU by itself.

Examples:
    >>> import jax
    >>> from sic_jax import layers
    >>> stage, x = layers.SwinStage(depth=2, heads=2, window=4), jax.numpy.ones((1, 6, 10, 8))
    >>> stage.apply(stage.init(jax.random.key(0), x), x).shape
    (1, 6, 10, 8)
"""

from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.activations import LayerNorm
from sic_jax.layers.convolution import Conv, UpConv
from sic_jax.layers.dense import Dense
from sic_jax.layers.gdn import Gdn
from sic_jax.layers.gdn_transforms import GdnAnalysis, GdnSynthesis
from sic_jax.layers.gradients import add_noise, lower_bound, ste_round, straight_through
from sic_jax.layers.swin import SwinBlock, SwinStage

__all__ = [
    "Conv",
    "Dense",
    "Gdn",
    "GdnAnalysis",
    "GdnSynthesis",
    "LayerNorm",
    "SwinBlock",
    "SwinStage",
    "UpConv",
    "add_noise",
    "depth_to_space",
    "lower_bound",
    "space_to_depth",
    "ste_round",
    "straight_through",
]
