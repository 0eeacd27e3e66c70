"""A lapped 16×16 DCT beside the Swin transforms, whose later levels refine the coefficients of earlier ones.

It has no parameters. The partition fixes every step, so each level is in use from the first step of training.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bases import dct, prefilter
from sic_jax.grids import STRIDE, depth_to_space, space_to_depth
from sic_jax.layers.convolution import times
from sic_jax.layers.gradients import ste_round
from sic_jax.layers.lapped import across_all_borders
from sic_jax.layers.resampling import join
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.partition import MEANS, REFINEMENT, frequencies

# The norm of a block's detail below which it counts as flat.
_FLAT = 0.1
# About what quantisation leaves of a coefficient, in steps.
_LEFT_OVER = 0.3
# Keeps a damaged activity from overflowing the steps.
_MOST_ACTIVITY = 6


@dataclasses.dataclass(frozen=True)
class RefiningPath:
    """Pixels are [B, 16h, 16w, 3], centred on zero, and latents [B, h, w, C].

    Channel 0 is the activity, the log₂ of a block's detail. A busy block hides errors, so its steps are larger.
    g_a can move it, and so learns an adaptive quantiser from the gradient through the steps.
    """

    arch: SicArchitecture

    def analyse(
        self, pixels: jax.Array, offsets: jax.Array, dead_zones: jax.Array, *, known: jax.Array | None = None
    ) -> jax.Array:
        """y. A channel holds what its component's earlier channels leave, once those are rounded.

        It is drawn towards zero by its dead zone, and moved by its offset. `known` replaces the rounded channels.
        """
        parts, every = self.arch.partition, np.arange(self.arch.partition.total)
        blocks = space_to_depth(across_all_borders(pixels, prefilter(STRIDE)), STRIDE)
        coefficients = times(blocks, self._basis(every))
        detail = jnp.sqrt(jnp.sum(jnp.square(coefficients[..., MEANS:]), axis=-1, keepdims=True) + _FLAT**2)
        activity = jnp.log(detail) / np.log(2) + offsets[..., :1]
        sent = ste_round(activity) if known is None else known[..., :1]
        left, visits = coefficients / self._first_steps(sent, every), []
        for visit in range(parts.visits.max() + 1):
            (channels,) = np.nonzero(parts.visits == visit)
            x = left[..., parts.components[channels]] * REFINEMENT**visit
            dead_zone = dead_zones[..., channels + 1]
            visits.append(x - dead_zone * jnp.tanh(x / dead_zone) + offsets[..., channels + 1])
            rounded = ste_round(visits[-1]) if known is None else known[..., channels + 1]
            left -= self._spread_out(rounded, channels) / REFINEMENT**visit
        return join(activity, join(*visits)[..., np.argsort(np.argsort(parts.visits, kind="stable"))])

    def synthesise(self, latents: jax.Array, activity: jax.Array) -> jax.Array:
        """The way back, for latents whose channel 0 is ignored."""
        parts = self.arch.partition
        steps = self._first_steps(activity, parts.components)
        basis = self._basis(parts.components) / np.float32(REFINEMENT**parts.visits)
        blocks = times(latents[..., 1:] * steps, basis.T)
        return across_all_borders(depth_to_space(blocks, STRIDE), np.linalg.inv(prefilter(STRIDE)))

    def detail_sizes(self, activity: jax.Array, level: jax.Array) -> jax.Array:
        """[B, h, w, C]: roughly what a photo has beyond `level`, put in each component's last channel."""
        parts, activity = (
            self.arch.partition,
            jax.lax.stop_gradient(jnp.clip(activity, -_MOST_ACTIVITY, _MOST_ACTIVITY)),
        )
        usual = jnp.exp(np.log(2) * activity) * frequencies()[1][parts.components].astype(np.float32)
        sizes = jnp.minimum(usual, _LEFT_OVER * self.step_at(level)) / self._first_steps(activity, parts.components)
        return join(0 * activity, sizes * np.float32(parts.finest * REFINEMENT**parts.visits))

    def step_at(self, level: jax.Array) -> jax.Array:
        """The step of the components that are new in a level."""
        return self.arch.first_step * jnp.exp((1 - level) * (np.log(REFINEMENT) / self.arch.refine_every))

    def _first_steps(self, activity: jax.Array, components: np.ndarray) -> jax.Array:
        """[B, h, w, N]: of these components' first channels."""
        parts = self.arch.partition
        masking = np.float32(self.arch.masking * np.log(2) * (components >= MEANS))
        steps = np.float32(self.arch.first_step * parts.steps[parts.visits == 0][components])
        return steps * jnp.exp(masking * jnp.clip(activity, -_MOST_ACTIVITY, _MOST_ACTIVITY))

    def _spread_out(self, values: jax.Array, channels: np.ndarray) -> jax.Array:
        """[..., N]: the values of some channels at their components' places, and zero elsewhere."""
        places = np.full(self.arch.partition.total, len(channels))
        places[self.arch.partition.components[channels]] = np.arange(len(channels))
        return join(values, 0 * values[..., :1])[..., places]

    def _basis(self, components: np.ndarray) -> jax.Array:
        """[768, N]: these columns of an orthonormal matrix. Built from its factors, to keep a graph small."""
        down, across, colour = frequencies()[0][:, components]
        rows, columns, colours = (
            jnp.asarray(dct(size).T[:, index], jnp.float32)
            for size, index in ((STRIDE, down), (STRIDE, across), (3, colour))
        )
        return (rows[:, None, None] * columns[:, None] * colours).reshape(3 * STRIDE**2, -1)
