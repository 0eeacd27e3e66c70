"""The hyperprior with an optional context: the one float form of every Gaussian entropy model here."""

import itertools
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.exact.layout import EntropyLayout
from sic_jax.entropy import export
from sic_jax.entropy.context import EntropyParameters, LevelContext, MaskedContext, bit_length
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.entropy.gaussian import gaussian_bits, logistic_bits
from sic_jax.entropy.hyper_transforms import HyperSynthesis

_LARGEST_LOG_SCALE = 10.0


class Gaussian(NamedTuple):
    """A distribution for each latent, [B, h, w, C]."""

    mean: jax.Array
    scale: jax.Array


class EntropyModel(nn.Module):
    """Predicts y [B, h, w, C] from ẑ and from the latents that are coded before it. It always runs in float32.

    A subclass gives the `layout`. One that has more networks calls this `setup` from its own.
    """

    @property
    def layout(self) -> EntropyLayout:
        raise NotImplementedError

    def setup(self) -> None:
        layout = self.layout
        self.h_s = HyperSynthesis(layout)
        self.prior = FactorizedPrior(layout.hyper_channels)
        if not layout.context_width:
            return
        self.parameters = [EntropyParameters(group, layout.parameter_widths) for group in layout.groups]
        if layout.lean_after:
            self.contexts = [LevelContext(layout, level) for level in range(len(layout.groups))]
        else:
            sizes = layout.groups, layout.context_width, layout.context
            self.value_context = MaskedContext(*sizes, name="context")
            self.magnitude_context = MaskedContext(*sizes)

    def spread(self) -> Any:
        """[C]: the unit in which the networks read and predict each channel."""
        return np.ones(self.layout.channels, np.float32)

    @jax.default_matmul_precision("float32")  # An accelerator would otherwise round the factors.
    def predict(self, y_hat: jax.Array, z_hat: jax.Array, side: jax.Array | None = None) -> tuple[Gaussian, Gaussian]:
        """Each latent's distribution given ẑ and the latents before it, and given ẑ alone."""
        layout, outputs = self.layout, self.h_s(z_hat, side)[:, : y_hat.shape[1], : y_hat.shape[2]]
        hyper = [outputs, 0 * outputs] if outputs.shape[-1] == layout.channels else jnp.split(outputs, 2, axis=-1)
        if not layout.context_width:
            return self._in_latent_units(*hyper), self._in_latent_units(*hyper)
        edges = list(itertools.accumulate(layout.groups))[:-1]
        features = zip(*(jnp.split(part, edges, axis=-1) for part in hyper), self._contexts(y_hat), strict=True)
        levels = [
            jnp.split(layers(jnp.concatenate(parts, axis=-1)), 2, axis=-1)
            for layers, parts in zip(self.parameters, features, strict=True)
        ]
        joined = (jnp.concatenate(parts, axis=-1) for parts in zip(*levels, strict=True))
        return self._in_latent_units(*joined), self._in_latent_units(*hyper)

    @nn.nowrap
    def bits(self, y: jax.Array, distribution: Gaussian) -> jax.Array:
        """Bits for each element of y."""
        return (logistic_bits if self.layout.logistic else gaussian_bits)(y, *distribution)

    @nn.nowrap
    def export(self, params: dict[str, Any], spread: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The integer tensors that code this model's files. Refuses if they predict otherwise than `predict` does.

        A subclass with its own `spread` gives it here, in float64.
        """
        return export.exact_tensors(self.clone(), params, np.ones(self.layout.channels) if spread is None else spread)

    def _contexts(self, y_hat: jax.Array) -> list[jax.Array]:
        """[B, h, w, K] for each level."""
        layout, values = self.layout, y_hat / self.spread()
        if layout.lean_after:
            inputs = jnp.concatenate([values, bit_length(y_hat)], axis=-1)[..., layout.context_sources]
            return [context(inputs) for context in self.contexts]
        features = self.value_context(values)
        if layout.magnitudes:
            features += self.magnitude_context(bit_length(y_hat))
        return [features[..., level, :] for level in range(len(layout.groups))]

    def _in_latent_units(self, scale: jax.Array, mean: jax.Array) -> Gaussian:
        spread = self.spread()
        if self.layout.magnitudes:
            return Gaussian(mean * spread, jnp.exp(jnp.minimum(scale + jnp.log(spread), _LARGEST_LOG_SCALE)))
        return Gaussian(mean * spread, scale * spread)
