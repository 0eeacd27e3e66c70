"""The information-theoretic regulariser of Zhang et al.: the term of Eq. 12, and q_θ's own update (Eq. 13)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from sic_jax.compilation import on_host
from sic_jax.contracts.objective import Inputs, Outcome, Tree, Update, Weights
from sic_jax.contracts.settings import OptimizerSettings
from sic_jax.losses.regularizer.settings import RegularizerSettings
from sic_jax.losses.regularizer.source_model import SourceModel

NETWORK = "source_model"


class Regularizer:
    """The part of an objective that belongs to q_θ. When it is not enabled, it adds nothing."""

    def __init__(self, settings: RegularizerSettings, optimizer: OptimizerSettings, context: bool, dtype: Any) -> None:
        """`context` says whether the codec's own entropy model has one."""
        context = context if settings.form == "matched" else settings.form == "context"
        self.model = SourceModel(context, settings.width, dtype, settings.block)
        self.updates = [Update(NETWORK, self._loss, optimizer, "source_model/")] if settings.enabled else []
        # An argument of the step, so that runs with different α share one compilation.
        self.weight = np.float32(settings.alpha / settings.unit_bpp)

    def shapes(self) -> dict[str, Weights]:
        return {NETWORK: jax.eval_shape(self._new, jax.random.key(0))} if self.updates else {}

    def initial_weights(self, seed: int) -> dict[str, Weights]:
        return {NETWORK: on_host(self._new, seed)} if self.updates else {}

    def apply(
        self, loss: jax.Array, metrics: dict[str, jax.Array], inputs: Inputs, picture: jax.Array, mse_weight: Any
    ) -> tuple[jax.Array, Outcome]:
        """Adds α·E[log q_θ(x | x̂)] to a codec's loss, in which the MSE of `picture` has `mse_weight`."""
        if not self.updates:
            return loss, Outcome(metrics)
        pixels, fixed, weight = inputs.batch["pixels"], jax.lax.stop_gradient(picture), inputs.constants["regularizer"]
        # One pass through q_θ and back serves the codec's step, the log, and q_θ's own step.
        bits, (own, slope) = jax.value_and_grad(self._bits, (0, 2))(inputs.others[NETWORK].params, pixels, fixed)
        term = -weight * (bits + jnp.sum(slope * (picture - fixed)))
        distortion_slope = mse_weight * 2 * (fixed - pixels) / pixels.size
        share = weight * optax.tree.norm(slope) / (optax.tree.norm(distortion_slope) + 1e-30)
        metrics = metrics | {"regularizer": term, "regularizer_gradient_share": share}
        # What is passed on has a row for each picture. The rows' mean is right however the batch is split.
        found = {"source_bits": bits, "source_gradient": ravel_pytree(own)[0]}
        rows = {name: jnp.broadcast_to(value, (len(pixels), *value.shape)) for name, value in found.items()}
        return loss + term, Outcome(metrics, passed_on=rows)

    def _bits(self, params: Tree, pixels: jax.Array, picture: jax.Array) -> jax.Array:
        return jnp.asarray(self.model.apply({"params": params}, pixels, picture))

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        """The estimate of H(X | X̂) in bits per pixel, with its gradient, as the codec's step found them."""
        bits, gradient = (inputs.batch[name].mean(axis=0) for name in ("source_bits", "source_gradient"))
        params = ravel_pytree(weights.params)[0]
        return bits + jnp.sum(gradient * (params - jax.lax.stop_gradient(params))), Outcome({})

    def _new(self, key: jax.Array) -> Weights:
        blank = jnp.zeros((1, 8, 8, 3))
        return Weights(self.model.init(key, blank, blank)["params"])
