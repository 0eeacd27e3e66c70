"""Small untrained networks."""

import dataclasses
import functools

import jax
import numpy as np

from sic_jax.models.architecture import SicArchitecture
from sic_jax.models.sic import init_params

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
LINEAR = dataclasses.replace(
    PLAIN, widths=(8,), depths=(1,), output_width=0, hyper_padding="edge", linear_path=True, magnitudes=True
)


@functools.cache
def random_params(arch):
    """Every weight is disturbed, so that none of those that start at zero hides a path."""
    rng = np.random.default_rng(0)
    params = jax.tree.map(lambda x: (x + rng.normal(0, 0.1, x.shape)).astype(np.float32), init_params(arch, 0))
    params["h_a"]["layer_2"]["bias"] += 2  # Otherwise z rounds to zero.
    return params
