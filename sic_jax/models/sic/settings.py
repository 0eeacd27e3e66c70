"""SIC's own sections of a config."""

import dataclasses
from typing import Annotated

import numpy as np

from sic_jax.contracts.settings import FIXED, FRACTION, POSITIVE, stretched


@dataclasses.dataclass(frozen=True)
class LossSettings:
    """docs/reference/config.md describes each field.

    The weights are those of the authors' code. The paper's Table 1 has the same rows under rotated labels.
    """

    rate_weights: tuple[float, ...] = tuple(2 ** (6 - 3 * level / 8) for level in range(1, 17))
    mse_weights: tuple[float, ...] = tuple(128.0 * level for level in range(1, 17))
    lpips_weights: tuple[float, ...] = tuple(2 ** (5 - level / 8) for level in range(1, 17))
    ssimulacra2_weights: tuple[float, ...] = (0.0,)
    texture_weights: tuple[float, ...] = (0.0,)
    resnet_weights: tuple[float, ...] = (0.0,)
    likeness_weights: tuple[float, ...] = (0.0,)
    band_weights: tuple[float, ...] = (0.0,)
    halo_weights: tuple[float, ...] = (0.0,)
    grid_weights: tuple[float, ...] = (0.0,)
    off_grid: bool = False
    true_rate: bool = False
    mixed_levels: bool = False
    alpha: Annotated[float, FRACTION] = 0.5
    samples: Annotated[int, POSITIVE] = 1
    synset_weight: float = 1.0
    detail_weight: float = 1.0
    balance_steps: int = 2_000
    warmup_steps: int = 12_500
    warmup_rate_weight: float = 4.0
    warmup_std_weight: float = 64.0

    @property
    def lists(self) -> dict[str, tuple[float, ...]]:
        """The weights of Eq. 13, by the name of their term."""
        return {
            "rate": self.rate_weights,
            "mse": self.mse_weights,
            "lpips": self.lpips_weights,
            "ssimulacra2_error": self.ssimulacra2_weights,
            "texture": self.texture_weights,
            "resnet_texture": self.resnet_weights,
            "likeness": self.likeness_weights,
            "band_energies": self.band_weights,
            "halos": self.halo_weights,
            "grid": self.grid_weights,
        }

    def weights(self, levels: int) -> dict[str, np.ndarray]:
        """[L] for each term. A list of another length is stretched."""
        return dict(zip(self.lists, stretched(list(self.lists.values()), levels), strict=True))

    @property
    def decodes_top(self) -> bool:
        """Whether each step also decodes the top level. With mixed levels, it gets its turn like the others."""
        return self.alpha < 1 or not self.mixed_levels

    @property
    def metric_weights(self) -> dict[str, tuple[float, ...]]:
        """By the evaluator's name for each term."""
        return {
            "psnr": self.mse_weights,
            "lpips": self.lpips_weights,
            "ssimulacra2": self.ssimulacra2_weights,
            "diversity": self.likeness_weights,
        }


@dataclasses.dataclass(frozen=True)
class GanSettings:
    weight: float = 1.0
    widths: Annotated[tuple[int, ...], POSITIVE, FIXED] = (64, 128, 256, 512)
    condition_channels: Annotated[int, POSITIVE, FIXED] = 12
    on_features: Annotated[bool, FIXED] = False
