"""q_θ(x | x̂), the regulariser's model of a picture given its reconstruction (Zhang et al., Eqs. 29 to 31)."""

import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.entropy.context import EntropyParameters, MaskedContext
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.activations import LEAKY_SLOPE
from sic_jax.layers.convolution import Conv
from sic_jax.layers.resampling import join

# The networks read and predict errors in this many 8-bit steps, which is about their size.
_ERROR_UNIT = 8.0
# An 8-bit source is known only up to its own rounding.
_SMALLEST_VARIANCE = 1 / 12
_LARGEST_LOG_SCALE = 6.0


class SourceModel(nn.Module):
    """A Gaussian for each colour of each pixel, from x̂ and, with `context`, the 5×5 window of x before it.

    The layers that read x̂ take squares of `block` pixels a side as one position, which divides their cost by its area.
    """

    context: bool
    width: int
    dtype: Any = jnp.float32
    block: int = 1

    def __call__(self, pixels: jax.Array, reconstruction: jax.Array) -> jax.Array:
        """−log₂ q for pictures [B, H, W, 3] in [0, 1], in bits per pixel. q is a density over 8-bit steps."""
        mean, variance = self.predict(pixels, reconstruction)
        nats = 0.5 * (jnp.square(255 * pixels - mean) / variance + jnp.log(2 * math.pi * variance))
        return jnp.mean(nats) * (pixels.shape[-1] / math.log(2))

    @nn.compact
    def predict(self, pixels: jax.Array, reconstruction: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Means and variances, in 8-bit steps."""
        colours, area = pixels.shape[-1], self.block**2
        x = space_to_depth(4 * reconstruction - 2, self.block).astype(self.dtype)
        for index in range(2):
            x = Conv(-(-self.width // area) * area, 3, slope=LEAKY_SLOPE, name=f"layer_{index}")(x)
        if self.context:
            # Given x̂, the earlier errors tell exactly what the earlier pixels do, and are easier to learn from.
            errors = ((pixels - reconstruction) * (255 / _ERROR_UNIT)).astype(self.dtype)
            earlier = MaskedContext((colours,), self.width, name="context")(errors)[..., 0, :]
            x = EntropyParameters(colours, (self.width,) * 2, name="output")(
                join(depth_to_space(x, self.block), earlier)
            )
        else:
            x = depth_to_space(Conv(2 * colours * area, 1, variance=0.01, name="output")(x), self.block)
        log_scale, shift = jnp.split(x.astype(jnp.float32), 2, axis=-1)
        variance = _ERROR_UNIT**2 * jnp.exp(2 * jnp.minimum(log_scale, _LARGEST_LOG_SCALE)) + _SMALLEST_VARIANCE
        return 255 * reconstruction + _ERROR_UNIT * shift, variance
