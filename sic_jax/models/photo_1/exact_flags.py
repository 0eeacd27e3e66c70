"""`FlagModel` in fixed point (docs/reference/format.md). Its integers are held in float32, where every sum is exact."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact.fixed_point import COARSE, layer_shapes, quantise
from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Program
from sic_jax.layers.activations import clip, rectify
from sic_jax.models.photo_1.flag_tables import EVEN
from sic_jax.models.photo_1.schedule import EXTRA_INPUTS, LARGEST_NEIGHBOUR, USUAL_ACTIVITY, Schedule

# More than any integer's length.
_UNKNOWN = 127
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
    """One for each level above the first, counted from 0. `flag_tables.Predictor` describes their input."""
    inputs = [f"int8[h + 2, w + 2, {sum(schedule.groups) + EXTRA_INPUTS + 1}]"]
    levels = range(1, schedule.levels)
    return {f"flags_{i}": Program(functools.partial(_predict, schedule, i), inputs, exact=True) for i in levels}


def _predict(
    schedule: Schedule, level: int, params: Params, exact: Mapping[str, jax.Array], inputs: jax.Array
) -> tuple[jax.Array, jax.Array]:
    def layer(index: int) -> tuple[jax.Array, jax.Array]:
        weight, bias, shift = (exact[f"level/{level}/{index}/{part}"] for part in ("weight", "bias", "shift"))
        scale = jnp.asarray(_POWERS)[shift.astype(jnp.int32)]
        return weight * scale, bias * scale

    def activation(sums: jax.Array) -> jax.Array:
        return jnp.floor(clip(sums, 0, COARSE.limit))

    # The lengths as the level before left them. The activity may be negative, so it passes the ReLU raised.
    unseen = np.where(schedule.known[level - 1], schedule.shifts[level - 1], _UNKNOWN)
    offsets = np.array([*unseen, *[0] * (EXTRA_INPUTS - 1), -USUAL_ACTIVITY, 0], np.float32)
    x = rectify(inputs[None].astype(jnp.float32) - offsets, 0)
    first, second, third, last = map(layer, range(4))
    weight = COARSE.one * first[0]
    here = activation(x @ jnp.pad(weight, ((0, 1), (0, 0))) + (first[1] - USUAL_ACTIVITY * weight[-1]))
    around = jnp.floor(clip(_convolve(here, second[0]) + second[1], 0, COARSE.limit)[0])
    near, far = jnp.split(third[0], 2)
    hidden = activation(_inside(here) @ near + around @ far + third[1])
    (a, b), (a_bias, b_bias) = (jnp.split(part, 2, axis=-1) for part in last)
    nonzero = jnp.floor(clip(hidden @ a + a_bias, -COARSE.limit, COARSE.limit))
    larger = jnp.floor(clip(hidden @ b + b_bias, -EVEN, EVEN))

    # The coded channels' own lengths, capped, and zero outside the picture.
    pick = np.eye(len(offsets), dtype=np.float32)[:, np.flatnonzero(schedule.coded[level])]
    pick[-1] = _UNKNOWN
    own = clip(x @ pick - _UNKNOWN, 0, LARGEST_NEIGHBOUR)
    cross = np.array([[0, 1, 0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 1, 0, 1, 0, 0, 0]], np.float32)
    nonzero += _convolve(own, jnp.matmul(cross.T, exact[f"level/{level}/neighbours"]).reshape(3, 3, 1, -1))[0]
    own = _inside(own)
    table = rectify(1 - own, 0) * clip(nonzero, -EVEN, EVEN) + own * (2 - own) * larger
    return (table + EVEN).astype(jnp.int16), (larger + EVEN).astype(jnp.int16)


def _inside(x: jax.Array) -> jax.Array:
    return x[0, 1:-1, 1:-1]


def _convolve(x: jax.Array, kernel: jax.Array) -> jax.Array:
    layout, groups = ("NHWC", "HWIO", "NHWC"), x.shape[-1] // kernel.shape[2]
    return jax.lax.conv_general_dilated(
        x, kernel, (1, 1), "VALID", dimension_numbers=layout, feature_group_count=groups
    )
