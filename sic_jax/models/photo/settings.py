"""Adaptive bit-plane SIC's own sections of a config."""

import dataclasses
from typing import Annotated

from sic_jax.contracts.settings import FIXED, FRACTION, POSITIVE


@dataclasses.dataclass(frozen=True)
class AdaptiveLoss:
    """The distortion is log(MSE) + weight × (log(SSIMULACRA2's error + 0.3) + `peak_weight` × log(the peak error)).

    The weights are spread over the passes.
    """

    ssimulacra2_weights: tuple[float, ...] = (3.5, 1.45, 1.05, 0.71, 0.43)
    peak_weight: float = 0.7
    sparsity: float = 1.25
    learn_basis: bool = True


@dataclasses.dataclass(frozen=True)
class TextureSizes:
    """These become the model's `texture_width`, `texture_depth` and `usual_realism`."""

    width: Annotated[int, POSITIVE, FIXED] = 16
    depth: Annotated[int, POSITIVE, FIXED] = 2
    usual_realism: Annotated[float, FRACTION] = 0.6


@dataclasses.dataclass(frozen=True)
class TextureLoss:
    """Each weight is that of a term's logarithm."""

    lpips_weight: float = 1.0
    band_weight: float = 1.0
    halo_weight: float = 0.5
    resnet_weight: float = 2.0
    mse_weight: float = 0.3
    ssimulacra2_weight: float = 0.0
