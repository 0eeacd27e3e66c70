"""The entropy model in fixed point: from ẑ and the latents so far to the coding of the next ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact import fixed_point, logistic
from sic_jax.coding.exact.fixed_point import Layer, Tensors
from sic_jax.coding.exact.layout import EntropyLayout
from sic_jax.coding.exact.orders import ORDERS
from sic_jax.errors import SicError
from sic_jax.grids import depth_to_space

# The activations in `_Counter`'s table. They span the whole ladder if they stand for logarithms of scales.
_LOOKED_UP = 1 << 16


class LevelModel(NamedTuple):
    channels: slice  # Of y.
    inputs: slice  # Of `ExactModel.context_inputs`.
    layers: tuple[Layer, ...]  # The context and the three layers after it, or none.
    order: str
    reads_values: bool  # Whether the context reads its values, besides any bit lengths.


class _Counter:
    """How many thresholds each activation reaches. Most are looked up, which is ten times as quick as a search."""

    def __init__(self, thresholds: np.ndarray) -> None:
        self._thresholds = np.sort(thresholds).astype(np.float64)
        self._first = self._thresholds[0] - 1
        self._table = self._thresholds.searchsorted(self._first + np.arange(_LOOKED_UP), "right").astype(np.uint8)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """int64."""
        places = (x - self._first).astype(np.intp)
        counts = self._table.take(places, mode="clip").astype(np.int64)
        if (beyond := places >= _LOOKED_UP).any():
            counts[beyond] = self._thresholds.searchsorted(x[beyond], "right")
        return counts


class ExactModel:
    """Runs the tensors from `quantise_entropy_model`. Activations are integers in float64 arrays."""

    def __init__(self, layout: EntropyLayout, tensors: Tensors) -> None:
        self.layout = layout
        self.z_centres = tensors.get("z/centres", np.zeros(0)).astype(np.int64)
        self.z_frequencies = tensors.get("z/frequencies", np.zeros((0, tables.ALPHABET)))
        self.z_offsets = tensors["z/offsets"].astype(np.float64) if layout.centred_z else np.zeros(())
        self._scale_index = _Counter(tensors["scale_thresholds"])
        if (self.z_frequencies < 1).any() or (self.z_frequencies.sum(-1) != 1 << tables.PRECISION).any():
            raise SicError("the model's tables for z are not probability distributions")
        self._hyper = [Layer(tensors, f"hyper/{index}") for index in range(len(layout.hyper_layers))]
        self.y_frequencies = logistic.frequencies() if "logistic" in tensors else tables.gaussian_frequencies()
        orders = tensors.get("orders", np.zeros(len(layout.groups), int))
        if not np.isin(orders, range(len(ORDERS))).all():
            raise SicError("the model names an unknown coding order; if it is from a newer sic_jax, upgrade")
        names = ("context", 0, 1, 2) if layout.context_width else ()
        self.levels = [
            LevelModel(
                channels,
                inputs,
                tuple(Layer(tensors, f"level/{level}/{name}") for name in names),
                ORDERS[orders[level]],
                layout.reads_values(level),
            )
            for level, (channels, inputs) in enumerate(zip(layout.level_channels, layout.level_inputs, strict=True))
        ]

    def hyper(self, z: np.ndarray, height: int, width: int, side: np.ndarray | None = None) -> np.ndarray:
        """h_s: integer z, and integer `side` [height, width, S], to scales and means, [height, width, 2, C]."""
        layout, x = self.layout, fixed_point.from_integers(z, self.z_offsets)
        for index, (layer, shape) in enumerate(zip(self._hyper, layout.hyper_layers, strict=True)):
            if index:
                x = fixed_point.leaky_relu(x) if layout.leaky else np.maximum(x, 0)
            if side is not None and index == layout.side_layer:
                margins = (0, x.shape[0] - height), (0, x.shape[1] - width), (0, 0)
                x = np.dstack([x, fixed_point.from_integers(np.pad(side, margins))])
            x = depth_to_space(layer.convolve(x, layout.hyper_padding), shape.factor)
        return x[:height, :width].reshape(height, width, 2, -1)

    def as_floats(self, hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means of `hyper`, and the scales of the tables that it chooses, as float32 [height, width, C]."""
        scales = tables.ladder(np.arange(tables.SCALES)).astype(np.float32)
        return hyper[:, :, 1].astype(np.float32) / fixed_point.ONE, scales.take(self._scale_index(hyper[:, :, 0]))

    def context_inputs(self, level: LevelModel, y: np.ndarray, mean: np.ndarray | int = 0) -> np.ndarray:
        """What the context reads of a level's integers [..., G]: each one, its bit length, or both."""
        if not level.reads_values:
            y = np.frexp(y)[1]
        elif self.layout.magnitudes:
            y = np.stack([y, np.frexp(y)[1]], axis=-1).reshape(*y.shape[:-1], -1)
        return fixed_point.from_integers(y, mean if self.layout.centred else 0)

    def predict(self, level: LevelModel, hyper: np.ndarray, context_sums: np.ndarray) -> np.ndarray:
        """Scales and means [N, 2·G], from h_s's output [N, 2·G] and the context's raw sums [N, K]."""
        context, first, second, third = level.layers
        x = np.concatenate([hyper, fixed_point.settle(context_sums + context.bias)], axis=1)
        return third.dense(fixed_point.leaky_relu(second.dense(fixed_point.leaky_relu(first.dense(x)))))

    def coding(self, scale: np.ndarray, mean: np.ndarray) -> tables.Coding:
        """Chooses tables for activations that stand for scales and means."""
        index = self._scale_index(scale)
        if self.layout.centred:
            return tables.gaussian_coding(np.zeros_like(index), index)
        drop = fixed_point.FRACTION_BITS - tables.MEAN_BITS
        return tables.gaussian_coding((mean.astype(np.int64) + (1 << drop - 1)) >> drop, index)


def option_tensors(layout: EntropyLayout) -> dict[str, np.ndarray]:
    """The choices that no weight shows. They are tensors so that the fingerprint covers them."""
    orders = np.array([ORDERS.index(order) for order in layout.orders], np.int8)
    return ({"orders": orders} if orders.any() else {}) | ({"logistic": np.ones(1, np.int8)} if layout.logistic else {})


def tensor_shapes(layout: EntropyLayout) -> dict[str, tuple[int, ...]]:
    """The name and shape of every tensor that `ExactModel` needs."""
    shapes: dict[str, tuple[int, ...]] = {"scale_thresholds": (tables.SCALES - 1,)}
    shapes |= {name: tensor.shape for name, tensor in option_tensors(layout).items()}
    if layout.hyper_channels:
        shapes |= {"z/centres": (layout.hyper_channels,), "z/frequencies": (layout.hyper_channels, tables.ALPHABET)}
    if layout.centred_z:
        shapes["z/offsets"] = (layout.hyper_channels,)
    for name, shape in _weight_shapes(layout):
        shapes |= fixed_point.layer_shapes(name, shape)
    return shapes


def _weight_shapes(layout: EntropyLayout) -> Iterator[tuple[str, tuple[int, ...]]]:
    inputs = layout.hyper_channels
    for index, layer in enumerate(layout.hyper_layers):
        inputs += layout.side_channels * (index == layout.side_layer)
        last = index == len(layout.hyper_layers) - 1
        yield f"hyper/{index}", (3, 3, inputs, 2 * layout.channels if last else layer.width * layer.factor**2)
        inputs = layer.width
    first, second = layout.parameter_widths
    for level, channels in enumerate(layout.level_channels if layout.context_width else ()):
        group, seen = channels.stop - channels.start, layout.level_inputs[level].stop
        yield f"level/{level}/context", (layout.window, layout.window, seen, layout.context_width)
        yield f"level/{level}/0", (2 * group * bool(layout.hyper_channels) + layout.context_width, first)
        yield f"level/{level}/1", (first, second)
        yield f"level/{level}/2", (second, 2 * group)
