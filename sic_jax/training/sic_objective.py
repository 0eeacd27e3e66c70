"""SIC's first stage: the whole codec, trained on one loss."""

import dataclasses

import jax
import jax.numpy as jnp

from sic_jax.codec.model_file import Model
from sic_jax.data.crops import Crops
from sic_jax.errors import SicError
from sic_jax.metrics import backbones
from sic_jax.models.architecture import STRIDE
from sic_jax.models.linear_path import principal_start
from sic_jax.models.sic import Sic, init_params, param_shapes
from sic_jax.training.objective import Inputs, Outcome, Tree, Update, Weights
from sic_jax.training.settings import Settings
from sic_jax.training.sic_loss import sic_loss

# Blocks from which the linear path's principal components are found.
_SAMPLE_BLOCKS = 32_768
_MOST_SAMPLE_CROPS = 512


class SicObjective:
    """Starts from `parent` if there is one, and from random weights otherwise."""

    def __init__(self, settings: Settings, parent: Model | None) -> None:
        if settings.model is None:
            raise SicError("the config needs a `model` section")
        self._settings, self._parent, self._arch = settings, parent, settings.model
        if parent is not None:
            # The sampler has no weights of its own, so a run may change it.
            theirs = dataclasses.asdict(parent.arch) | {"sampler": self._arch.sampler}
            for key, value in dataclasses.asdict(self._arch).items():
                if theirs[key] != value:
                    raise SicError(f"init_from has another architecture: its model.{key} is {theirs[key]}, not {value}")
        self._model = Sic(self._arch, jnp.dtype(settings.compute.dtype), settings.compute.remat)
        self.constants = backbones.load_weights("alexnet")
        self.updates = [Update("codec", self._loss, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(param_shapes(self._arch))}

    def initial_weights(self, data: Crops) -> dict[str, Weights]:
        if self._parent is not None:
            return {"codec": Weights(self._parent.params)}
        params = init_params(self._arch, self._settings.seed)
        if self._arch.linear_path:
            crops = -(-_SAMPLE_BLOCKS // (self._settings.data.crop_size // STRIDE) ** 2)
            params["linear"] |= principal_start(data.sample(min(crops, _MOST_SAMPLE_CROPS)), self._arch.channels)
        return {"codec": Weights(params)}

    def export(self, params: dict[str, Tree]) -> Model:
        return Model.export(self._arch, params["codec"])

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        loss, terms, _ = sic_loss(
            self._model,
            self._settings.loss,
            weights.params,
            inputs.constants,
            inputs.batch["pixels"],
            inputs.step,
            inputs.key,
        )
        return loss, Outcome(terms)
