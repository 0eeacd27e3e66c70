"""Reads the workdirs that trained photo-1's network, so that they export. It is no longer trained."""

import dataclasses
from typing import NoReturn

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Recipe, Update, Weights, loss_metrics
from sic_jax.contracts.settings import RunSettings
from sic_jax.errors import SicError
from sic_jax.models.photo_1.architecture import BitplaneArchitecture
from sic_jax.models.photo_1.network import BitplaneNetworks

_RETIRED = (
    "photo-1's network is no longer trained. `sic export WORKDIR OUT.safetensors` still gives a run's model, "
    "and --config=sic_adaptive trains photo-2's network in another --workdir"
)


@dataclasses.dataclass(frozen=True)
class StoredLoss:
    """The `loss` section of such a workdir's config.json."""

    rate_weights: tuple[float, ...] = (6.8, 0.8)
    distortion_weights: tuple[float, ...] = (0.85, 1.25)
    lpips_weights: tuple[float, ...] = (1.25, 18.0)
    ssimulacra2_weights: tuple[float, ...] = (0.0,)
    cast_weight: float = 6.0
    patch: int = 32
    power: float = 0.2
    error_floor: float = 1e-5
    lowest_level: int = 1


class StoredRun:
    """As much of an objective as gives a checkpoint its layout."""

    constants = None

    def __init__(self, settings: RunSettings, parent: Model | None) -> None:
        self._networks, loss = BitplaneNetworks(settings.model), settings.loss
        self.loss_metrics = loss_metrics(
            parent, psnr=loss.distortion_weights, lpips=loss.lpips_weights, ssimulacra2=loss.ssimulacra2_weights
        )
        self.updates = [Update("codec", _refuse, settings.optimizer)]

    def shapes(self) -> dict[str, Weights]:
        return {"codec": Weights(self._networks.param_shapes())}

    def initial_weights(self, data: object) -> NoReturn:
        _refuse()

    def export(self, weights: dict[str, Weights], step: int) -> Model:
        return self._networks.export(weights["codec"].params)


def _refuse(*_: object) -> NoReturn:
    raise SicError(_RETIRED)


RECIPE = Recipe(StoredRun, {"model": BitplaneArchitecture(), "loss": StoredLoss()}, retired=_RETIRED)
