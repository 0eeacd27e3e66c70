"""Small untrained networks."""

import dataclasses
import functools

import jax
import numpy as np

from sic_jax.codec import families
from sic_jax.models.conditional.architecture import LabelArchitecture, SegmentationArchitecture
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo_1.architecture import BitplaneArchitecture
from sic_jax.models.sic.architecture import AUTHORS_CONVENTIONS, SicArchitecture

# The paper's layout, without the linear path, at toy widths.
PLAIN = SicArchitecture(
    groups=(2, 4, 2),
    widths=(12, 8),
    depths=(1, 2),
    heads=2,
    window=2,
    output_width=4,
    hyper_channels=3,
    hyper_widths=(4, 6),
    context_width=4,
    parameter_width=8,
)
AUTHORS = dataclasses.replace(PLAIN, **AUTHORS_CONVENTIONS)
LINEAR = dataclasses.replace(
    PLAIN, widths=(8,), depths=(1,), output_width=0, hyper_padding="edge", linear_path=True, magnitudes=True
)
# Shifted windows in both stages, one of them odd.
DEEP = dataclasses.replace(LINEAR, widths=(8, 32), depths=(2, 3), window=3)
# sic-1's layout.
REFINING = dataclasses.replace(
    LINEAR,
    groups=(6, 3, 8, 7),
    widths=(8, 16),
    depths=(1, 1),
    refine_every=1,
    filter_width=4,
    context="checkerboard",
    lean_after=1,
    logistic=True,
    sampler="learned",
)
BITPLANE = BitplaneArchitecture(
    (4, 9), 6, width=8, analysis_depth=1, synthesis_depth=2, filter_width=4, filter_depth=2, context_width=8
)
ADAPTIVE = AdaptiveArchitecture(
    steps=(150, 120, 100, 70, 50),
    channels=(16, 16, 192, 192, 192),
    usual_level=3,
    policy_width=4,
    context_width=8,
    lifting_widths=(4, 4, 4),
    lifting_depths=(1, 1, 2),
    wavelet_width=4,
    width=8,
    depth=1,
    low_width=4,
    coarse_width=4,
    coarse_depth=2,
    filter_width=4,
    filter_depth=1,
    texture_width=4,
    texture_depth=1,
)
BASELINES = {
    "hyperprior": BaselineArchitecture("hyperprior", 4, 6),
    "autoregressive": BaselineArchitecture("autoregressive", 4, 6),
    "attention": BaselineArchitecture("attention", 4, 4),
}
LABEL = LabelArchitecture(bits=11, widths=(4, 4, 4, 4), noise=3)
SEGMENTATION = SegmentationArchitecture(
    classes=5, width=4, channels=4, noise=2, generator_widths=(6, 4, 4), spade_width=3
)


@functools.cache
def random_params(arch):
    """Every weight is disturbed, so that none of those that start at zero hides a path."""
    rng, size = np.random.default_rng(0), 0.01 if arch.kind == "adaptive" else 0.1
    params = jax.tree.map(
        lambda x: (x + rng.normal(0, size, x.shape)).astype(np.float32), families.networks(arch).new_params(0)
    )
    codec = params["codec"]["params"] if "codec" in params else params
    if "g_a" in codec and "layer_7" in codec["g_a"]:  # Cheng's blocks would magnify the disturbance too much.
        codec["g_s"]["layer_9"]["kernel"] *= 0.05
    if "h_a" in codec:
        codec["h_a"][max(codec["h_a"])]["bias"] += 2  # Otherwise z rounds to zero.
    if arch.kind == "adaptive":  # Otherwise the steps are the same everywhere, and the texture is faint.
        for layer in (
            params["context"]["policy_zero"],
            params["context"]["policy_known"],
            params["texture"]["filter_output"],
        ):
            layer["kernel"] *= 8
    return params
