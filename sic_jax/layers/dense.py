"""The linear layer."""

import flax.linen as nn
import jax

from sic_jax.layers.batching import over_rows
from sic_jax.layers.initializers import Initializer, fan_in


class Dense(nn.Dense):
    """Flax's, with a kernel that is drawn on the host, and applied to all positions as one matrix."""

    kernel_init: Initializer = fan_in()

    def __call__(self, inputs: jax.Array) -> jax.Array:
        return over_rows(super().__call__, inputs)
