"""SIC's first stage: the whole codec, trained on one loss."""

import dataclasses
import operator

import jax
import jax.numpy as jnp

from sic_jax.coding.exact.layout import STRIDE
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import (
    Inputs,
    Outcome,
    Recipe,
    Update,
    Weights,
    check_parent,
    loss_metrics,
)
from sic_jax.contracts.settings import RunSettings
from sic_jax.data.crops import Crops
from sic_jax.errors import SicError
from sic_jax.losses.regularizer import settings as regularizer_settings
from sic_jax.losses.regularizer.term import Regularizer
from sic_jax.models.sic.architecture import AUTHORS_CONVENTIONS, SicArchitecture
from sic_jax.models.sic.deepening import deepened
from sic_jax.models.sic.linear_path import principal_start
from sic_jax.models.sic.loss import loss_constants, sic_loss
from sic_jax.models.sic.network import SicNetworks
from sic_jax.models.sic.refining_start import refining_start
from sic_jax.models.sic.settings import LossSettings

# Blocks from which the linear path's principal components are found.
_SAMPLE_BLOCKS = 32_768
_MOST_SAMPLE_CROPS = 512


class SicObjective:
    """Starts from `parent` if there is one, and from random weights otherwise."""

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        self._arch: SicArchitecture = settings.model
        self._settings, self._parent = settings, parent
        if parent is not None:
            self._arch = _continued(parent, self._arch)
        dtype = jnp.dtype(settings.compute.dtype)
        self._networks = SicNetworks.of(self._arch)
        self._model = self._networks.module(self._arch, dtype, settings.compute.remat)
        self._regularizer = Regularizer(settings.regularizer, settings.regularizer_optimizer, True, dtype)
        self.constants = loss_constants(settings.loss, self._arch.levels) | {"regularizer": self._regularizer.weight}
        self.loss_metrics = loss_metrics(parent, **settings.loss.metric_weights)
        decays = (lambda path: path[-1] == "kernel") if self._arch.refines else None
        self.updates = [Update("codec", self._loss, settings.optimizer, decays=decays), *self._regularizer.updates]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(self._networks.param_shapes())} | self._regularizer.shapes()

    def initial_weights(self, data: Crops) -> dict[str, Weights]:
        if self._parent is None:
            params = self._new_params(data)
        elif self._parent.arch.depths == self._arch.depths:
            params = self._parent.params
        else:
            params = deepened(self._parent.params, self._networks.new_params(self._settings.seed))
        return {"codec": Weights(params)} | self._regularizer.initial_weights(self._settings.seed)

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return self._networks.export(weights["codec"].params)

    def _new_params(self, data: Crops) -> Params:
        params = self._networks.new_params(self._settings.seed)
        if self._arch.linear_path:
            crops = -(-_SAMPLE_BLOCKS // (self._settings.data.crop_size // STRIDE) ** 2)
            if self._arch.refines:
                return refining_start(params, self._arch, data.sample(min(crops, _MOST_SAMPLE_CROPS) // 4 + 1))
            params["linear"] |= principal_start(data.sample(min(crops, _MOST_SAMPLE_CROPS)), self._arch.channels)
        return params

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        settings, pixels = self._settings.loss, inputs.batch["pixels"]
        loss, terms, out = sic_loss(
            self._model,
            settings,
            weights.params,
            inputs.constants,
            pixels,
            inputs.step,
            inputs.key,
            bool(self._regularizer.updates),
        )
        # The regulariser's theory needs a deterministic decoder, and only the top level has one.
        at_top = 1 / self._arch.levels if settings.mixed_levels else terms["level"] == self._arch.levels
        share = 1 - settings.alpha + settings.alpha * at_top
        top_mse_weight = share * settings.weights(self._arch.levels)["mse"][-1]
        return self._regularizer.apply(loss, terms, inputs, out.pictures[:, -1], top_mse_weight)


def _continued(parent: Model, arch: SicArchitecture) -> SicArchitecture:
    """The conventions come with the parent's weights.

    The config may add blocks, move every rate through the first step, or swap samplers that have no weights.
    """
    check_parent(parent, arch, free=[*AUTHORS_CONVENTIONS, "sampler", "depths", "first_step"])
    theirs: SicArchitecture = parent.arch
    if arch.sampler != theirs.sampler and "learned" in (arch.sampler, theirs.sampler):
        raise SicError(f"init_from has another architecture: its model.sampler is {theirs.sampler}, not {arch.sampler}")
    if any(map(operator.lt, arch.depths, theirs.depths)):
        raise SicError(f"model.depths can only grow from those of init_from, which are {theirs.depths}")
    return dataclasses.replace(theirs, sampler=arch.sampler, depths=arch.depths, first_step=arch.first_step)


RECIPE = Recipe(
    SicObjective,
    {"model": SicArchitecture(), "loss": LossSettings(), **regularizer_settings.SECTIONS},
)
