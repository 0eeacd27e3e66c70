"""Export: turns a float entropy model into the integer tensors that fix its files' symbols."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax import compilation
from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact.entropy_model import option_tensors
from sic_jax.coding.exact.fixed_point import ONE, quantise
from sic_jax.coding.exact.layout import EntropyLayout
from sic_jax.entropy.context import context_mask, lean_mask
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.layers.resampling import subpixel_kernel

Params = dict[str, Any]

_MEDIAN_SEARCH = 1024
_BISECTIONS = 24


def quantise_entropy_model(
    layout: EntropyLayout, params: Params, medians: np.ndarray | None = None, spread: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The tensors that `ExactModel` runs on. A centred z is rounded about `medians`; by default, the prior's.

    `spread` is the unit in which the float networks read and predict each channel; by default, 1.
    """
    tensors = _z_tables(layout, params["prior"], medians) if layout.hyper_channels else {}
    needed = {name: part for name, part in params.items() if name not in ("g_a", "g_s")}
    params = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), needed)
    if spread is None:
        spread = np.ones(layout.channels)

    for index, shape in enumerate(layout.hyper_layers):
        kernel, bias = (params["h_s"][f"layer_{index}"][part] for part in ("kernel", "bias"))
        if shape.size == 5:
            kernel, bias = np.asarray(subpixel_kernel(kernel), np.float64), np.tile(bias, 4)
        if index == len(layout.hyper_layers) - 1:
            # The output is put in the latents' units for the detail sampler, so the next layer undoes that.
            gain, offset = _output_units(layout, spread)
            means = (0, len(gain) - len(bias))  # A model that predicts only scales has means of zero.
            kernel, bias = np.pad(kernel, [(0, 0)] * 3 + [means]) * gain, np.pad(bias, means) * gain + offset
        tensors |= quantise(f"hyper/{index}", kernel, bias)

    for level, channels in enumerate(layout.level_channels if layout.context_width else ()):
        name, layers = f"level/{level}", params[f"parameters_{level}"]
        tensors |= quantise(f"{name}/context", *_level_context(layout, params, spread, level))
        gain, offset = _output_units(layout, spread[channels])
        first, second, third = (layers[f"layer_{index}"] for index in range(3))
        count = len(gain) if layout.hyper_channels else 0
        hyper_rows = first["kernel"][:count] / gain[:count, None]
        kernel = np.concatenate([hyper_rows, first["kernel"][count:]])
        tensors |= quantise(f"{name}/0", kernel, first["bias"] - offset[:count] @ hyper_rows)
        tensors |= quantise(f"{name}/1", second["kernel"], second["bias"])
        tensors |= quantise(f"{name}/2", third["kernel"] * gain, third["bias"] * gain + offset)

    boundaries = tables.ladder(np.arange(1, tables.SCALES) - 0.5)
    thresholds = np.log(boundaries) if layout.magnitudes else boundaries
    return tensors | option_tensors(layout) | {"scale_thresholds": np.ceil(thresholds * ONE).astype(np.int32)}


def _output_units(layout: EntropyLayout, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain and offset that take a network's scales, then means, into the latents' own units."""
    zeros = np.zeros_like(spread)
    scale_gain, scale_offset = (zeros + 1, np.log(spread)) if layout.magnitudes else (spread, zeros)
    return np.concatenate([scale_gain, spread]), np.concatenate([scale_offset, zeros])


def _level_context(
    layout: EntropyLayout, params: Params, spread: np.ndarray, level: int
) -> tuple[np.ndarray, np.ndarray]:
    """One level's part of the masked convolution. With magnitudes, each channel's two inputs are adjacent."""
    if layout.lean_after:
        units = np.append(spread, np.ones_like(spread))[layout.context_sources[: layout.level_inputs[level].stop]]
        own = params[f"contexts_{level}"]
        return own["kernel"] * lean_mask(layout, level) / units[:, None], own["bias"]
    seen = layout.level_channels[level].stop
    outputs = slice(level * layout.context_width, (level + 1) * layout.context_width)
    mask = context_mask(
        np.repeat(np.arange(len(layout.groups)), layout.groups)[:seen], np.array([level]), layout.context
    )
    kernel = params["context"]["kernel"][:, :, :seen, outputs] * mask / spread[:seen, None]
    bias = params["context"]["bias"][outputs]
    if layout.magnitudes:
        other = params["magnitude_context"]
        pairs = np.stack([kernel, other["kernel"][:, :, :seen, outputs] * mask], axis=3)
        kernel, bias = pairs.reshape(*kernel.shape[:2], 2 * seen, -1), bias + other["bias"][outputs]
    return kernel, bias


def _z_tables(layout: EntropyLayout, params: Params, medians: np.ndarray | None) -> dict[str, np.ndarray]:
    """A table for each channel of z, centred on its median."""
    found = np.asarray(_compiled(_medians)(params), np.float64)
    chosen = np.clip(found if medians is None else medians, -_MEDIAN_SEARCH, _MEDIAN_SEARCH)
    offsets = np.rint(chosen * ONE) * layout.centred_z
    centres = np.rint(found - offsets / ONE)
    edges = np.arange(tables.ALPHABET)[:, None] - tables.RADIUS - 0.5 + centres + offsets / ONE
    logits = np.asarray(_compiled(_logits)(params, edges.astype(np.float32)), np.float64)
    tensors = {
        "z/centres": centres.astype(np.int32),
        "z/frequencies": tables.frequencies(np.maximum.accumulate(0.5 + 0.5 * np.tanh(logits.T / 2), axis=1)),
    }
    return tensors | ({"z/offsets": offsets.astype(np.int32)} if layout.centred_z else {})


def _logits(params: Params, z: jax.Array) -> jax.Array:
    return jnp.asarray(FactorizedPrior(z.shape[-1]).apply({"params": params}, z, method="logits"))


def _medians(params: Params) -> jax.Array:
    def halve(index: jax.Array, z: jax.Array) -> jax.Array:
        return z - jnp.sign(_logits(params, z)) * _MEDIAN_SEARCH / 2.0 ** (index + 1)

    return jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros(len(params["bias_0"])))


_compiled = functools.cache(functools.partial(compilation.jit, quick=True))
