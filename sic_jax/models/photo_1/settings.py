"""Bit-plane SIC's own section of a config."""

import dataclasses
from typing import Annotated

from sic_jax.contracts.settings import POSITIVE


@dataclasses.dataclass(frozen=True)
class BitplaneLoss:
    """The weights follow the inverse of each term's size over the levels, so all levels count alike."""

    rate_weights: tuple[float, ...] = (6.8, 0.8)
    distortion_weights: tuple[float, ...] = (0.85, 1.25)
    lpips_weights: tuple[float, ...] = (1.25, 18.0)
    ssimulacra2_weights: tuple[float, ...] = (0.0,)
    cast_weight: float = 6.0
    patch: Annotated[int, POSITIVE] = 32
    power: Annotated[float, POSITIVE] = 0.2
    error_floor: Annotated[float, POSITIVE] = 1e-5
    lowest_level: Annotated[int, POSITIVE] = 1
