"""A fixed-rate codec, trained on R + λ·255²·MSE and, if configured, the regulariser."""

import jax
import jax.numpy as jnp
import numpy as np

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
from sic_jax.data.stream import Stream
from sic_jax.losses.regularizer import settings as regularizer_settings
from sic_jax.losses.regularizer.term import Regularizer
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture
from sic_jax.models.fixed_rate.network import Baseline, BaselineNetworks
from sic_jax.models.fixed_rate.settings import RateDistortion


class BaselineObjective:
    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        narrow_parent = parent is not None and parent.arch == settings.model
        self._arch: BaselineArchitecture = settings.model if narrow_parent else settings.loss.sized(settings.model)
        self._seed, self._parent = settings.seed, parent
        check_parent(parent, self._arch)
        self._networks = BaselineNetworks.of(self._arch)
        dtype = jnp.dtype(settings.compute.dtype)
        self._model = Baseline(self._arch, dtype)
        context = self._arch.entropy.context_width > 0
        self._regularizer = Regularizer(settings.regularizer, settings.regularizer_optimizer, context, dtype)
        # An argument of the step, so that the runs of one curve share one compilation.
        self.constants = {"mse": np.float32(settings.loss.lmbda * 255**2), "regularizer": self._regularizer.weight}
        self.loss_metrics = loss_metrics(parent, psnr=settings.loss.lmbda)
        self.updates = [Update("codec", self._loss, settings.optimizer), *self._regularizer.updates]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(self._networks.param_shapes())} | self._regularizer.shapes()

    def initial_weights(self, data: Stream) -> dict[str, Weights]:
        params = self._networks.new_params(self._seed) if self._parent is None else self._parent.params
        return {"codec": Weights(params)} | self._regularizer.initial_weights(self._seed)

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return self._networks.export(weights["codec"].params)

    def _loss(self, weights: Weights, inputs: Inputs) -> tuple[jax.Array, Outcome]:
        pixels, mse_weight = inputs.batch["pixels"], inputs.constants["mse"]
        picture, bits = self._model.bind({"params": weights.params})(pixels, inputs.key)
        bpp, mse = jnp.sum(bits) / (pixels.size // 3), jnp.mean(jnp.square(picture - pixels))
        metrics = {"bpp_estimate": bpp, "mse": mse}
        return self._regularizer.apply(bpp + mse_weight * mse, metrics, inputs, picture, mse_weight)


RECIPE = Recipe(
    BaselineObjective,
    {"model": BaselineArchitecture(), "loss": RateDistortion(), **regularizer_settings.SECTIONS},
)
