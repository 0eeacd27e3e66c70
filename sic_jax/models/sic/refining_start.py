"""Fits a new entropy model to the sizes of the refining path's latents, which span three orders of magnitude."""

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax import compilation
from sic_jax.contracts.architecture import Params
from sic_jax.entropy.gaussian import SCALE_FLOOR
from sic_jax.models.sic.architecture import SicArchitecture
from sic_jax.models.sic.refining_path import RefiningPath

_DEAD_ZONE = 0.12


def refining_start(params: Params, arch: SicArchitecture, pixels: np.ndarray) -> Params:
    """Adjusts new parameters, in place, to uint8 pixels [N, H, W, 3]."""

    def analyse(pixels: jax.Array) -> jax.Array:
        zeros = jnp.zeros((1, 1, 1, arch.channels))
        return RefiningPath(arch).analyse(pixels / 255 - 0.5, zeros, zeros + _DEAD_ZONE)

    deviations = np.sqrt(np.mean(np.rint(compilation.jit(analyse, quick=True)(pixels)) ** 2, axis=(0, 1, 2)))
    spread = np.maximum(deviations, 1)
    params["log_spread"] = np.log(spread)
    scales = np.hypot(deviations, 1.5 * SCALE_FLOOR) / spread
    for level, channels in enumerate(arch.entropy.level_channels):
        start = np.log(scales[channels]) if arch.magnitudes else scales[channels]
        params[f"parameters_{level}"]["layer_2"]["bias"][: len(start)] = start
    # The usual start gives z five bits a channel, which is half of what level 1 may cost.
    params["prior"]["matrix_0"] += 3
    return params
