"""The learned, fully factorised density of Ballé et al. (2018, Appendix 6.1)."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.entropy.gaussian import interval_bits
from sic_jax.layers.initializers import uniform


class FactorizedPrior(nn.Module):
    """A monotone network per channel, whose output is the logit of the cumulative distribution."""

    channels: int
    filters: tuple[int, ...] = (3, 3, 3, 3)
    init_scale: float = 10.0

    def __call__(self, z: jax.Array) -> jax.Array:
        """Bits for each element of z [..., C]."""
        lower, upper = self.logits(jnp.stack([z - 0.5, z + 0.5]))
        # Mirror the right tail onto the left, where the sigmoid is precise.
        right = lower + upper > 0
        return interval_bits(
            jax.nn.log_sigmoid(jnp.where(right, -lower, upper)),
            jax.nn.log_sigmoid(jnp.where(right, -upper, lower)),
        )

    @nn.compact
    def logits(self, z: jax.Array) -> jax.Array:
        """The logit of P(Z < z), for z [..., C]."""
        widths = (1, *self.filters, 1)
        layer_scale = self.init_scale ** (1 / (len(widths) - 1))
        x = z.astype(jnp.float32)[..., None]
        for index in range(len(widths) - 1):
            shape = (self.channels, widths[index + 1])
            start = nn.initializers.constant(math.log(math.expm1(1 / layer_scale / shape[1])))
            matrix = self.param(f"matrix_{index}", start, (*shape, widths[index]))
            bias = self.param(f"bias_{index}", uniform(0.5), shape)
            x = jnp.sum(jax.nn.softplus(matrix) * x[..., None, :], axis=-1) + bias
            if index < len(self.filters):
                x += jnp.tanh(self.param(f"factor_{index}", nn.initializers.zeros, shape)) * jnp.tanh(x)
        return x[..., 0]
