"""A classifier or a segmenter, trained on the original pictures."""

import jax
import jax.numpy as jnp
import optax

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Outcome, Recipe, Update, Weights, check_parent
from sic_jax.contracts.settings import RunSettings
from sic_jax.data.stream import Stream
from sic_jax.models.conditional.architecture import JudgeArchitecture
from sic_jax.models.conditional.judge import Judge, JudgeNetworks


class JudgeObjective:
    constants = None
    loss_metrics: tuple[str, ...] = ()

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        self._arch: JudgeArchitecture = settings.model
        self._seed, self._parent = settings.seed, parent
        check_parent(parent, self._arch)
        self.updates = [Update("judge", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"judge": Weights(JudgeNetworks(self._arch).param_shapes())}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        return {
            "judge": Weights(
                JudgeNetworks(self._arch).new_params(self._seed) if self._parent is None else self._parent.params
            )
        }

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return JudgeNetworks(self._arch).export(weights["judge"].params)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        labels = inputs.batch["labels"].astype(jnp.int32)
        logits, _ = Judge(self._arch).bind({"params": weights.params})(inputs.batch["pixels"])
        counted = ~jnp.isin(labels, jnp.array(self._arch.ignored, jnp.int32))
        share = counted / jnp.maximum(jnp.sum(counted), 1)
        loss = jnp.sum(share * optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, self._arch.classes)))
        return loss, Outcome({"accuracy": jnp.sum(share * (jnp.argmax(logits, axis=-1) == labels))})


RECIPE = Recipe(JudgeObjective, {"model": JudgeArchitecture()})
