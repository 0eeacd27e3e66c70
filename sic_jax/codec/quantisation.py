"""Export: turns SIC's float entropy model into the integer tensors that fix its files' symbols."""

import itertools

import jax
import numpy as np
from scipy.special import expit

from sic_jax import compilation
from sic_jax.bitstream import tables
from sic_jax.codec.fixed_point import ONE, quantise
from sic_jax.entropy.context import context_mask
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.errors import SicError
from sic_jax.layers.resampling import subpixel_kernel
from sic_jax.models.architecture import SicArchitecture
from sic_jax.models.sic import Params

_MEDIAN_SEARCH = 1024


def quantise_entropy_model(arch: SicArchitecture, params: Params) -> dict[str, np.ndarray]:
    """The tensors that `ExactModel` runs on."""
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(params)):
        raise SicError("the weights are not all finite, so they cannot be exported")
    tensors = _z_tables(arch, params["prior"])
    params = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), params)
    spread = np.exp(params["linear"]["log_spread"]) if arch.linear_path else np.ones(arch.channels)

    for index in range(2):
        layer = params["h_s"][f"layer_{index}"]
        tensors |= quantise(f"hyper/{index}", subpixel_kernel(layer["kernel"]), np.tile(layer["bias"], 4))
    # h_s's output is put in the latents' units for the detail sampler, so the next layer undoes that.
    gain, offset = _output_units(arch, spread)
    last = params["h_s"]["layer_2"]
    tensors |= quantise("hyper/2", last["kernel"] * gain, last["bias"] * gain + offset)

    for level, (start, end) in enumerate(itertools.pairwise(arch.bounds)):
        name, layers = f"level/{level}", params[f"parameters_{level}"]
        tensors |= quantise(f"{name}/context", *_level_context(arch, params, spread, level))
        gain, offset = _output_units(arch, spread[start:end])
        first, second, third = (layers[f"layer_{index}"] for index in range(3))
        hyper_rows = first["kernel"][: len(gain)] / gain[:, None]
        kernel = np.concatenate([hyper_rows, first["kernel"][len(gain) :]])
        tensors |= quantise(f"{name}/0", kernel, first["bias"] - offset @ hyper_rows)
        tensors |= quantise(f"{name}/1", second["kernel"], second["bias"])
        tensors |= quantise(f"{name}/2", third["kernel"] * gain, third["bias"] * gain + offset)

    boundaries = tables.ladder(np.arange(1, tables.SCALES) - 0.5)
    thresholds = np.log(boundaries) if arch.magnitudes else boundaries
    return tensors | {"scale_thresholds": np.ceil(thresholds * ONE).astype(np.int32)}


def _output_units(arch: SicArchitecture, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain and offset that take a network's scales, then means, into the latents' own units."""
    zeros = np.zeros_like(spread)
    scale_gain, scale_offset = (zeros + 1, np.log(spread)) if arch.magnitudes else (spread, zeros)
    return np.concatenate([scale_gain, spread]), np.concatenate([scale_offset, zeros])


def _level_context(
    arch: SicArchitecture, params: Params, spread: np.ndarray, level: int
) -> tuple[np.ndarray, np.ndarray]:
    """One level's part of the masked convolution. With magnitudes, each channel's two inputs are adjacent."""
    seen, outputs = (
        arch.bounds[level + 1],
        slice(level * arch.context_width, (level + 1) * arch.context_width),
    )
    mask = context_mask(np.repeat(np.arange(arch.levels), arch.groups)[:seen], np.array([level]))
    kernel = params["context"]["kernel"][:, :, :seen, outputs] * mask / spread[:seen, None]
    bias = params["context"]["bias"][outputs]
    if arch.magnitudes:
        other = params["magnitude_context"]
        pairs = np.stack([kernel, other["kernel"][:, :, :seen, outputs] * mask], axis=3)
        kernel, bias = pairs.reshape(*kernel.shape[:2], 2 * seen, -1), bias + other["bias"][outputs]
    return kernel, bias


def _z_tables(arch: SicArchitecture, params: Params) -> dict[str, np.ndarray]:
    """A table for each channel of z, centred on its median."""
    prior = FactorizedPrior(arch.hyper_channels)
    edges = np.arange(-_MEDIAN_SEARCH, _MEDIAN_SEARCH + 2, dtype=np.float32) - 0.5
    grid = np.repeat(edges[:, None], arch.hyper_channels, axis=1)
    logits = np.asarray(compilation.jit(lambda p, z: prior.apply({"params": p}, z, method="logits"))(params, grid))
    middle = np.clip(np.sum(logits < 0, axis=0) - 1, tables.RADIUS, len(edges) - tables.RADIUS - 2)
    around = np.take_along_axis(logits.T, middle[:, None] + np.arange(tables.ALPHABET) - tables.RADIUS, axis=1)
    cumulative = np.maximum.accumulate(expit(around.astype(np.float64)), axis=1)
    return {
        "z/centres": (middle - _MEDIAN_SEARCH).astype(np.int32),
        "z/frequencies": tables.frequencies(cumulative),
    }
