"""A classifier or a segmenter, trained on the original pictures."""

import jax
import jax.numpy as jnp
import optax

from sic_jax.codec.model_file import Model
from sic_jax.data.stream import Stream
from sic_jax.models.catalogue import init_params, param_shapes
from sic_jax.models.judge import Judge, JudgeArchitecture
from sic_jax.training.objective import Inputs, Outcome, Update, Weights, check_parent
from sic_jax.training.settings import Settings


class JudgeObjective:
    constants = None

    def __init__(self, settings: Settings, parent: Model | None) -> None:
        self._arch: JudgeArchitecture = settings.model
        self._seed, self._parent = settings.seed, parent
        check_parent(parent, self._arch)
        self.updates = [Update("judge", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"judge": Weights(param_shapes(self._arch))}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        return {"judge": Weights(init_params(self._arch, self._seed) if self._parent is None else self._parent.params)}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return Model.export(self._arch, weights["judge"].params)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        labels = inputs.batch["labels"].astype(jnp.int32)
        logits, _ = Judge(self._arch).bind({"params": weights.params})(inputs.batch["pixels"])
        counted = ~jnp.isin(labels, jnp.array(self._arch.ignored, jnp.int32))
        share = counted / jnp.maximum(jnp.sum(counted), 1)
        loss = jnp.sum(share * optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, self._arch.classes)))
        return loss, Outcome({"accuracy": jnp.sum(share * (jnp.argmax(logits, axis=-1) == labels))})
