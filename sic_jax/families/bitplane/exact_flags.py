"""`FlagModel` in fixed point (docs/format.md). Its integers are held in float32, where every sum is exact."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.bitstream import tables
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Program
from sic_jax.exact.fixed_point import COARSE, layer_shapes, quantise
from sic_jax.families.bitplane.flag_coding import EVEN
from sic_jax.families.bitplane.schedule import EXTRA_INPUTS, Schedule
from sic_jax.layers.activations import clip

_POWERS = np.ldexp(np.float32(1), -np.arange(COARSE.largest_shift + 1))


def export(schedule: Schedule, params: Params) -> dict[str, np.ndarray]:
    """The integer tensors for a `FlagModel`'s parameters. Each level gets its own biases and outputs."""
    total, chance = 1 << tables.PRECISION, 1 / (1 + np.exp(-np.arange(-EVEN, EVEN + 1) / COARSE.one))
    tensors = {"flag_frequencies": np.rint(total * chance).astype(np.int32)}
    for level in range(1, schedule.levels):
        coded = schedule.coded[level]
        for index in range(4):
            layer, bias = params[f"layer_{index}"], params[f"level_bias_{index}"][level]
            outputs = np.tile(coded, 2) if index == 3 else slice(None)
            kernel, bias = layer["kernel"][..., outputs], (bias + layer.get("bias", 0))[outputs]
            tensors |= quantise(f"level/{level}/{index}", kernel, bias, COARSE)
        weights = np.clip(np.rint(params["neighbours"][:, coded] * COARSE.one), -COARSE.limit, COARSE.limit)
        tensors[f"level/{level}/neighbours"] = weights.astype(np.int32)
    return tensors


def tensor_shapes(schedule: Schedule, width: int) -> dict[str, tuple[int, ...]]:
    """The name and shape of every tensor that `export` gives."""
    shapes: dict[str, tuple[int, ...]] = {"flag_frequencies": (2 * EVEN + 1,)}
    inputs = sum(schedule.groups) + EXTRA_INPUTS
    for level in range(1, schedule.levels):
        coded = int(schedule.coded[level].sum())
        shapes[f"level/{level}/neighbours"] = (2, coded)
        for index, shape in enumerate([(inputs, width), (3, 3, width, width), (2 * width, width), (width, 2 * coded)]):
            shapes |= layer_shapes(f"level/{level}/{index}", shape)
    return shapes


def programs(schedule: Schedule) -> dict[str, Program]:
    """One for each level above the first."""
    inputs = [f"int8[h + 2, w + 2, {sum(schedule.groups) + EXTRA_INPUTS}]"]
    return {
        f"flags_{i}": Program(functools.partial(_predict, i), inputs, exact=True) for i in range(1, schedule.levels)
    }


def _predict(level: int, params: Params, exact: Mapping[str, jax.Array], inputs: jax.Array) -> tuple[jax.Array, ...]:
    """From inputs with a border of one position: the logit A before its neighbours' share, and B's table."""

    def layer(index: int) -> tuple[jax.Array, jax.Array]:
        weight, bias, shift = (exact[f"level/{level}/{index}/{part}"] for part in ("weight", "bias", "shift"))
        scale = jnp.asarray(_POWERS)[shift.astype(jnp.int32)]
        return weight * scale, bias * scale

    first, second, third, last = map(layer, range(4))
    here = jnp.floor(clip(inputs[None].astype(jnp.float32) @ (COARSE.one * first[0]) + first[1], 0, COARSE.limit))
    around = jax.lax.conv_general_dilated(here, second[0], (1, 1), "VALID", dimension_numbers=("NHWC", "HWIO", "NHWC"))
    around = jnp.floor(clip(around + second[1], 0, COARSE.limit)[0])
    near, far = jnp.split(third[0], 2)
    x = jnp.floor(clip(here[0, 1:-1, 1:-1] @ near + around @ far + third[1], 0, COARSE.limit))
    (a, b), (a_bias, b_bias) = (jnp.split(part, 2, axis=-1) for part in last)
    nonzero, larger = clip(x @ a + a_bias, -COARSE.limit, COARSE.limit), clip(x @ b + b_bias, -EVEN, EVEN)
    return jnp.floor(nonzero).astype(jnp.int16), (jnp.floor(larger) + EVEN).astype(jnp.int16)
