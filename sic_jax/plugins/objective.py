"""Trains a `TransformCodec` on the loss that was registered with it."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Outcome, Update, Weights, check_parent, loss_metrics
from sic_jax.contracts.settings import RunSettings
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.plugins.transform_codec import CodecNetworks

Loss = Callable[..., tuple[jax.Array, dict[str, jax.Array]]]


class CodecObjective:
    constants = None

    def __init__(
        self, loss: Loss, metrics: tuple[str, ...] | None, settings: RunSettings, parent: Model | None
    ) -> None:
        check_parent(parent, settings.model)
        if settings.compute.dtype != "float32" or settings.compute.remat:
            raise SicError("compute.dtype and compute.remat do not reach a plugin's layers: set those in its code")
        self._own_loss, self._settings, self._parent = loss, settings, parent
        self._networks = CodecNetworks(settings.model)
        self._networks.require_decodable()
        self.loss_metrics = None if metrics is None else loss_metrics(parent, **dict.fromkeys(metrics, 1))
        self.updates = [Update("codec", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(self._networks.param_shapes())}

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        params = self._parent.params if self._parent else self._networks.new_params(self._settings.seed)
        return {"codec": Weights(params)}

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return self._networks.export(weights["codec"].params)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        codec, options = self._settings.model.module.bind({"params": weights.params}), self._settings.loss
        found = self._own_loss(codec, inputs.batch["pixels"], inputs.key, **dataclasses.asdict(options))
        if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], dict)):
            raise SicError("a plugin's loss must return its value and a dict of values to log")
        return jnp.mean(found[0]), Outcome({name: jnp.mean(value) for name, value in found[1].items()})
