"""NumPy versions of the layers that do the transforms' arithmetic. Each maps float32 [H, W, C] to the same form."""

import functools
import math
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import numpy as np

from sic_jax.codec import parallel
from sic_jax.codec.host_convolution import Convolution, window
from sic_jax.layers import gdn, swin
from sic_jax.layers.convolution import Conv, UpConv
from sic_jax.layers.dense import Dense
from sic_jax.layers.resampling import depth_to_space, enlarge, space_to_depth
from sic_jax.layers.spectral import STATISTICS
from sic_jax.models.architecture import Params
from sic_jax.models.bitplane_transforms import RingingFilter, fine_detail

HostLayer = Callable[..., np.ndarray]

# Blocks of this many values stay in a core's own cache.
_BLOCK_VALUES = 1 << 16
# A product with fewer rows spends its time on reading the weights.
_FEWEST_ROWS = 512
_SAFE_LOGIT = 40


def _pointwise(function: HostLayer, outputs: int) -> HostLayer:
    """A layer from a function of rows [N, C]."""

    def layer(x: np.ndarray) -> np.ndarray:
        rows, out = x.reshape(-1, x.shape[-1]), np.empty((*x.shape[:-1], outputs), np.float32)

        def work(span: slice, _: slice) -> None:
            out.reshape(-1, outputs)[span] = function(rows[span])

        parallel.over_blocks(work, len(rows), 1, max(_BLOCK_VALUES // max(outputs, x.shape[-1]), _FEWEST_ROWS))
        return out

    return layer


def _dense(params: Params, x: np.ndarray) -> np.ndarray:
    out = x @ params["kernel"]
    if "bias" in params:
        out += params["bias"]
    return out


def _layer_norm(params: Params, x: np.ndarray) -> np.ndarray:
    # NumPy's reductions are slow along a short last axis, and its products are not.
    average = np.full((x.shape[-1], 1), 1 / x.shape[-1], np.float32)
    x = x - x @ average
    x *= 1 / np.sqrt(np.square(x) @ average + np.float32(swin.EPSILON))
    x *= params["scale"]
    x += params["bias"]
    return x


def _gelu(x: np.ndarray) -> np.ndarray:
    """In place. ½(1 + tanh u) is 1 / (1 + e^(−2u)), and NumPy's exp is the faster of the two."""
    gain = -2 * math.sqrt(2 / math.pi)
    for span in parallel.spans(len(x), _BLOCK_VALUES // x.shape[1]):
        part = x[span]
        inner = np.square(part)
        inner *= gain * 0.044715
        inner += gain
        inner *= part
        np.exp(inner, out=inner)  # It may overflow, which gives the right result of 0.
        inner += 1
        part /= inner
    return x


def _conv(module: Conv, params: Params) -> HostLayer:
    return Convolution(params["kernel"], params.get("bias"), module.stride, 1, module.padding, module.slope)


def _gdn(module: gdn.Gdn, params: Params) -> HostLayer:
    beta, gamma = gdn.coefficients(params["beta"], params["gamma"], np.maximum)
    gamma[gamma < 1e-20] = 0  # Products with denormal results are very slow.

    def normalise(x: np.ndarray) -> np.ndarray:
        norm = np.square(x) @ gamma
        norm += beta
        return (np.multiply if module.inverse else np.divide)(x, np.sqrt(norm, out=norm), out=norm)

    return _pointwise(normalise, len(beta))


def _batch_norm(module: nn.BatchNorm, params: Params) -> HostLayer:
    statistics = module.variables[STATISTICS]
    gain = params.get("scale", 1) / np.sqrt(statistics["var"] + np.float32(module.epsilon))
    return _pointwise(lambda x: (x - statistics["mean"]) * gain + params.get("bias", 0), len(gain))


class _SwinBlock:
    """Cells are cut from the map where they lie, so nothing is rolled, and only those at its border need a mask."""

    def __init__(self, module: swin.SwinBlock, params: Params) -> None:
        self._params, self._heads, self._side = params, module.heads, module.window
        self._offset = -module.shift % module.window
        table = params["attention"]["position_bias"]
        self._bias = np.ascontiguousarray(table[swin.relative_position_index(module.window)].transpose(2, 0, 1))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        out, side, offset = np.empty_like(x), self._side, self._offset
        present = np.ones((*x.shape[:2], 1), bool)

        def work(*spans: slice) -> None:
            rows, columns = (range(span.start - offset, span.stop - offset) for span in spans)
            cells = space_to_depth(window(x, rows, columns), side)
            keys = space_to_depth(window(present, rows, columns), side).reshape(-1, 1, 1, side**2)
            found = depth_to_space(self._cells(cells.reshape(-1, x.shape[2]), keys).reshape(cells.shape), side)
            top, left = max(-rows.start, 0), max(-columns.start, 0)
            target = out[rows.start + top : rows.stop, columns.start + left : columns.stop]
            target[:] = found[top : top + len(target), left : left + target.shape[1]]

        height, width = (-(-(length + offset) // side) * side for length in x.shape[:2])
        parallel.over_blocks(work, height, width, max(_BLOCK_VALUES // x.shape[2], _FEWEST_ROWS), (side, side))
        return out

    def _cells(self, x: np.ndarray, keys: np.ndarray) -> np.ndarray:
        params, tokens = self._params, self._side**2
        qkv = _dense(params["attention"]["qkv"], _layer_norm(params["attention_norm"], x))
        query, key, value = qkv.reshape(len(keys), tokens, 3, self._heads, -1).transpose(2, 0, 3, 1, 4)
        logits = query @ key.swapaxes(2, 3)
        logits *= query.shape[-1] ** -0.5
        logits += self._bias
        large = max(logits.max(), -logits.min()) > _SAFE_LOGIT
        if not keys.all():
            logits += np.where(keys, np.float32(0), np.float32(swin.MASKED))
        if large:
            logits -= logits.max(axis=-1, keepdims=True)
        weights = np.exp(logits, out=logits)
        mixed = weights @ value
        mixed /= (weights.reshape(-1, tokens) @ np.ones(tokens, np.float32)).reshape(*mixed.shape[:3], 1)
        x = x + _dense(params["attention"]["projection"], mixed.swapaxes(1, 2).reshape(x.shape))
        x += _dense(params["contract"], _gelu(_dense(params["expand"], _layer_norm(params["mlp_norm"], x))))
        return x


class _RingingFilter:
    """Its maps are too large for the cache, so each convolution's block is clipped, mixed and gated at once."""

    def __init__(self, module: RingingFilter, params: Params) -> None:
        self._params, self._depth = params, module.depth
        kernels = {name: layer["kernel"] for name, layer in params.items() if layer["kernel"].ndim == 4}
        self._convolutions = {name: Convolution(kernel) for name, kernel in kernels.items()}

    def __call__(self, picture: np.ndarray, features: np.ndarray, unit: np.ndarray) -> np.ndarray:
        gates = {name: 1 + _dense(self._params[f"{name}_gate"], features) / 2 for name in ("input", "output")}
        height, width, units = len(picture) // 2, picture.shape[1] // 2, {"in": 1 / unit, "out": unit / 2}

        def scale(x: np.ndarray, gains: np.ndarray, *block: slice) -> np.ndarray:
            """A block times gains on a coarser grid, in place."""
            factor = height // len(gains)
            cells = tuple(slice(span.start // factor, -(-span.stop // factor)) for span in block)
            top, left = (span.start % factor for span in block)
            x *= enlarge(gains[cells][None], factor)[0, top : top + len(x), left : left + x.shape[1]]
            return x

        def measure(*block: slice) -> None:
            rows, columns = (range(2 * span.start - 1, 2 * span.stop + 1) for span in block)
            detail[block] = scale(fine_detail(window(picture, rows, columns, "edge")[None])[0], units["in"], *block)

        def enter(sums: np.ndarray, *block: slice) -> np.ndarray:
            return scale(sums, gates["input"], *block).clip(-1, 1, out=sums)

        def mix(index: int, x: np.ndarray, sums: np.ndarray, *block: slice) -> np.ndarray:
            out = parallel.product("mixed", sums.clip(-1, 1, out=sums), self._params[f"mix_{index}"]["kernel"])
            out += x[block]
            return scale(out, gates["output"], *block) if index == self._depth - 1 else out

        detail = np.empty((height, width, 12), np.float32)
        parallel.over_blocks(measure, height, width, _BLOCK_VALUES // 4)
        x = self._convolutions["input"](detail, enter)
        for index in range(self._depth):
            x = self._convolutions[f"around_{index}"](x, functools.partial(mix, index, x))
        return depth_to_space(self._convolutions["output"](x, lambda y, *block: scale(y, units["out"], *block)), 2)


BUILDERS: dict[type[nn.Module], Callable[[Any, Params], HostLayer]] = {
    Conv: _conv,
    UpConv: lambda m, p: Convolution(p["kernel"], p["bias"], 1, 2, m.padding, m.slope),
    Dense: lambda m, p: _pointwise(functools.partial(_dense, p), m.features),
    nn.LayerNorm: lambda m, p: _pointwise(functools.partial(_layer_norm, p), len(p["scale"])),
    nn.BatchNorm: _batch_norm,
    gdn.Gdn: _gdn,
    swin.SwinBlock: _SwinBlock,
    RingingFilter: _RingingFilter,
}
