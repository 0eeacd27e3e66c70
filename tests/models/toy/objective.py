import dataclasses
from typing import Annotated

import jax.numpy as jnp

from sic_jax.contracts.objective import Outcome, Recipe, Update, Weights
from sic_jax.contracts.settings import POSITIVE
from tests.models.toy import ToyArchitecture
from tests.models.toy.network import Toy, ToyNetworks


@dataclasses.dataclass(frozen=True)
class ErrorSettings:
    weight: Annotated[float, POSITIVE] = 1.0


class ToyObjective:
    constants, loss_metrics = None, ("psnr",)

    def __init__(self, settings, parent):
        self._settings, self._networks = settings, ToyNetworks(settings.model)
        self.updates = [Update("codec", self._loss, settings.optimizer)]

    def shapes(self):
        return {"codec": Weights(self._networks.param_shapes())}

    def initial_weights(self, data):
        return {"codec": Weights(self._networks.new_params(self._settings.seed))}

    def export(self, weights, step):
        return self._networks.export(weights["codec"].params)

    def _loss(self, weights, inputs):
        pixels = inputs.batch["pixels"]
        picture = Toy(self._settings.model.channels).apply({"params": weights.params}, pixels)
        return self._settings.error.weight * jnp.mean(jnp.square(picture - pixels)), Outcome({})


RECIPE = Recipe(ToyObjective, {"model": ToyArchitecture(), "error": ErrorSettings()})
