"""The ONNX nodes for each of JAX's primitives that the networks use, and for each `layers.targets.operator`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sic_jax.tracing.builder import CHANNELS_FIRST, CHANNELS_LAST, Builder, Size, Value, is_number

_ELEMENTWISE = {
    "abs": "Abs", "add": "Add", "add_any": "Add", "and": "And", "copy": "Identity", "cos": "Cos", "div": "Div",
    "eq": "Equal", "erf": "Erf", "exp": "Exp", "floor": "Floor", "ceil": "Ceil", "ge": "GreaterOrEqual",
    "gt": "Greater", "le": "LessOrEqual", "log": "Log", "logistic": "Sigmoid", "lt": "Less", "max": "Max",
    "min": "Min", "mul": "Mul", "neg": "Neg", "not": "Not", "or": "Or", "pow": "Pow", "sign": "Sign", "sin": "Sin",
    "sqrt": "Sqrt", "stop_gradient": "Identity", "sub": "Sub", "tanh": "Tanh",
}  # fmt: skip
_REDUCTIONS = {"reduce_sum": "ReduceSum", "reduce_max": "ReduceMax", "reduce_min": "ReduceMin"}


def apply(
    graph: Builder, name: str, inputs: Sequence[Value], avals: Sequence[Any], options: Mapping[str, Any]
) -> list[Value]:
    """One equation's outputs."""
    step = _Step(graph, inputs, avals[0])
    if name in _ELEMENTWISE:
        found = graph.node(_ELEMENTWISE[name], *step.alike())
    elif name in _REDUCTIONS:
        found = graph.node(_REDUCTIONS[name], *step.plain(), graph.constant(options["axes"]), keepdims=0)
    elif name in _RULES:
        found = _RULES[name](graph, step, **options)
    else:
        raise NotImplementedError(f"no graph for the operation {name}: add a rule to sic_jax/tracing/rules.py")
    fixed = all(value.fixed for value in inputs) and all(map(is_number, avals[0].shape)) and name != "dim_as_value"
    names = [found] if isinstance(found, str) else found
    return [Value(each, aval.shape, aval.dtype, fixed, step.nchw) for each, aval in zip(names, avals, strict=True)]


class _Step:
    """An equation's inputs. The way in which a rule asks for them decides its output's layout."""

    def __init__(self, graph: Builder, inputs: Sequence[Value], output: Any) -> None:
        self._graph, self.inputs, self.output, self.nchw = graph, inputs, output, False

    def plain(self) -> list[str]:
        return [self._graph.laid_out(value) for value in self.inputs]

    def alike(self) -> list[str]:
        """All with their channels first, if any has."""
        self.nchw = any(value.nchw for value in self.inputs)
        return [self._graph.laid_out(value, self.nchw) for value in self.inputs]

    def channels_first(self) -> str:
        """The first input."""
        self.nchw = True
        return self._graph.laid_out(self.inputs[0], True)

    def axis(self, axis: int) -> int:
        return CHANNELS_LAST[axis] if self.nchw else axis

    def ordered(self, per_axis: Sequence[Any]) -> list[Any]:
        return [per_axis[axis] for axis in CHANNELS_FIRST] if self.nchw else list(per_axis)


_RULES: dict[str, Callable[..., Any]] = {}


def _rule(function: Callable[..., Any]) -> Callable[..., Any]:
    _RULES[function.__name__.removeprefix("_")] = function
    return function


@_rule
def _square(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Mul", *2 * step.alike())


@_rule
def _integer_pow(graph: Builder, step: _Step, y: int, **_: Any) -> str:
    return graph.node("Pow", *step.alike(), graph.constant(y, step.output.dtype))


@_rule
def _rsqrt(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Reciprocal", graph.node("Sqrt", *step.alike()))


@_rule
def _log1p(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Log", graph.node("Add", *step.alike(), graph.constant(1, np.float32)))


@_rule
def _log2(graph: Builder, step: _Step, **_: Any) -> str:
    """JAX 0.12 has a primitive for what older versions write as this division."""
    return graph.node("Div", graph.node("Log", *step.alike()), graph.constant(math.log(2), np.float32))


@_rule
def _ne(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Not", graph.node("Equal", *step.alike()))


@_rule
def _round(graph: Builder, step: _Step, rounding_method: int, **_: Any) -> str:
    assert rounding_method == 1, "ONNX rounds halves to even"
    return graph.node("Round", *step.alike())


@_rule
def _rem(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Mod", *step.alike(), fmod=1)


@_rule
def _select_n(graph: Builder, step: _Step, **_: Any) -> str:
    condition, otherwise, then = step.alike()
    return graph.node("Where", condition, then, otherwise)


@_rule
def _convert_element_type(graph: Builder, step: _Step, **_: Any) -> str:
    (x,) = step.alike()
    return x if step.inputs[0].dtype == step.output.dtype else graph.cast(x, step.output.dtype)


@_rule
def _dim_as_value(graph: Builder, step: _Step, dim: Size, **_: Any) -> str:
    return graph.cast(graph.reshape(graph.sizes([dim]), ()), step.output.dtype)


@_rule
def _iota(graph: Builder, step: _Step, dimension: int, **_: Any) -> str:
    shape = step.output.shape
    numbers = graph.node("Range", *(graph.reshape(graph.sizes([size]), ()) for size in (0, shape[dimension], 1)))
    line = graph.reshape(graph.cast(numbers, step.output.dtype), _among_ones([shape[dimension]], [dimension], shape))
    return graph.node("Expand", line, graph.sizes(shape))


@_rule
def _reshape(graph: Builder, step: _Step, dimensions: None, **_: Any) -> str:
    assert dimensions is None
    return graph.reshape(step.plain()[0], step.output.shape)


@_rule
def _squeeze(graph: Builder, step: _Step, dimensions: Sequence[int], **_: Any) -> str:
    return graph.node("Squeeze", *step.plain(), graph.constant(dimensions))


@_rule
def _broadcast_in_dim(graph: Builder, step: _Step, broadcast_dimensions: Sequence[int], **_: Any) -> str:
    (x,), shape = step.plain(), step.output.shape
    if added := [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]:
        x = graph.node("Unsqueeze", x, graph.constant(added))
    same = _among_ones(step.inputs[0].shape, broadcast_dimensions, shape) == list(shape)
    return x if same else graph.node("Expand", x, graph.sizes(shape))


@_rule
def _tile(graph: Builder, step: _Step, reps: Sequence[Size], **_: Any) -> str:
    return graph.node("Tile", *step.plain(), graph.sizes(reps))


@_rule
def _transpose(graph: Builder, step: _Step, permutation: Sequence[int], **_: Any) -> str:
    return graph.node("Transpose", *step.plain(), perm=list(map(int, permutation)))


@_rule
def _concatenate(graph: Builder, step: _Step, dimension: int, **_: Any) -> str:
    return graph.node("Concat", *step.alike(), axis=step.axis(dimension))


@_rule
def _stack(graph: Builder, step: _Step, axis: int, **_: Any) -> str:
    return graph.node("Concat", *(graph.node("Unsqueeze", x, graph.constant([axis])) for x in step.plain()), axis=axis)


@_rule
def _slice(graph: Builder, step: _Step, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> str:
    (x,), strides = step.alike(), strides or [1] * len(start_indices)
    cuts = zip(start_indices, limit_indices, strides, step.inputs[0].shape, strict=True)
    parts = [(*cut[:2], step.axis(axis), cut[2]) for axis, cut in enumerate(cuts) if cut[:3] != (0, cut[3], 1)]
    return graph.node("Slice", x, *map(graph.sizes, zip(*parts, strict=True))) if parts else x


@_rule
def _split(graph: Builder, step: _Step, sizes: Sequence[Size], axis: int, **_: Any) -> list[str]:
    (x,), edges = step.alike(), [sum(sizes[:count]) for count in range(len(sizes) + 1)]
    cuts = ((edges[index], edges[index + 1], step.axis(axis)) for index in range(len(sizes)))
    return [graph.node("Slice", x, *(graph.sizes([each]) for each in cut)) for cut in cuts]


@_rule
def _rev(graph: Builder, step: _Step, dimensions: Sequence[int], **_: Any) -> str:
    start, end = (graph.constant([place] * len(dimensions)) for place in (-1, -(2**62)))
    return graph.node("Slice", *step.plain(), start, end, graph.constant(dimensions), start)


@_rule
def _dynamic_slice(graph: Builder, step: _Step, slice_sizes: Sequence[Size], **_: Any) -> str:
    x, *starts = step.plain()
    return _window(
        graph,
        x,
        step.inputs[0].shape,
        graph.node("Concat", *(graph.reshape(s, [1]) for s in starts), axis=0),
        range(len(starts)),
        slice_sizes,
    )


@_rule
def _gather(graph: Builder, step: _Step, dimension_numbers: Any, slice_sizes: Sequence[Size], **_: Any) -> str:
    """One window, or whole slices along one axis: all that indexing by slices or by one array gives."""
    (x, indices), (source, places), axes = step.plain(), step.inputs, dimension_numbers.start_index_map
    if len(places.shape) == 1:
        return graph.reshape(_window(graph, x, source.shape, indices, axes, slice_sizes), step.output.shape)
    whole = [1 if axis in axes else size for axis, size in enumerate(source.shape)]
    batch = [axis for axis in range(len(step.output.shape)) if axis not in dimension_numbers.offset_dims]
    if len(axes) != 1 or list(slice_sizes) != whole or batch[0] != axes[0]:
        raise NotImplementedError("no graph for indexing with several arrays")
    return graph.reshape(
        graph.node("Gather", x, graph.reshape(indices, places.shape[:-1]), axis=axes[0]), step.output.shape
    )


@_rule
def _pad(graph: Builder, step: _Step, padding_config: Any, **_: Any) -> str:
    x, value = step.alike()
    before, after, between = zip(*step.ordered(padding_config), strict=True)
    assert not any(between)
    return graph.node("Pad", x, graph.sizes(before + after), value)


@_rule
def _dot_general(graph: Builder, step: _Step, dimension_numbers: Any, **_: Any) -> str:
    (first, second), (summed, shared) = step.inputs, dimension_numbers
    by_matrix = len(second.shape) == 2 and dimension_numbers == (((len(first.shape) - 1,), (0,)), ((), ()))
    if by_matrix and first.nchw and second.fixed:
        kernel = graph.reshape(graph.node("Transpose", second.name), (*second.shape[::-1], 1, 1))
        return graph.node("Conv", step.channels_first(), kernel)
    if by_matrix:
        return graph.node("MatMul", *step.plain())

    def matrices(index: int) -> str:
        value = step.inputs[index]
        free = [axis for axis in range(len(value.shape)) if axis not in (*summed[index], *shared[index])]
        groups = [free, summed[index]][:: -1 if index else 1]
        x = graph.laid_out(value)
        if (order := [*shared[index], *groups[0], *groups[1]]) != sorted(order):
            x = graph.node("Transpose", x, perm=list(map(int, order)))
        sizes = [math.prod(value.shape[axis] for axis in group) for group in groups]
        return graph.reshape(x, [*(value.shape[axis] for axis in shared[index]), *sizes])

    return graph.reshape(graph.node("MatMul", matrices(0), matrices(1)), step.output.shape)


@_rule
def _conv_general_dilated(
    graph: Builder, step: _Step, window_strides: Any, padding: Any, dimension_numbers: Any, **options: Any
) -> str:
    assert dimension_numbers == (CHANNELS_FIRST, (3, 2, 0, 1), CHANNELS_FIRST) and set(options["lhs_dilation"]) == {1}
    return graph.node(
        "Conv",
        step.channels_first(),
        graph.node("Transpose", graph.laid_out(step.inputs[1]), perm=(3, 2, 0, 1)),
        strides=window_strides,
        pads=[int(margin[side]) for side in range(2) for margin in padding],
        dilations=options["rhs_dilation"],
        group=options["feature_group_count"],
    )


@_rule
def _convolve_bytes(graph: Builder, step: _Step, stride: int, **_: Any) -> str:
    """ONNX Runtime runs this with its channels last, and then drops the transpositions.

    Up to 1.28, its kernel for a constant input zero point ignores a bias that is not constant. So unless the bias is
    one, that zero is computed from the size of the graph's first input.
    """
    x, kernel, bias, scales = step.plain()
    one, zero = graph.constant(1, np.float32), graph.constant(0, np.uint8)
    if not step.inputs[2].fixed:
        zero = graph.cast(graph.node("Less", graph.node("Size", "input_0"), graph.constant(0)), np.uint8)
    if step.inputs[2].dtype != np.int32:
        bias = graph.cast(bias, np.int32)
    kernel = graph.cast(graph.node("Transpose", kernel, perm=(3, 2, 0, 1)), np.int8)
    source = graph.node("Transpose", x, perm=CHANNELS_FIRST), one, zero
    weights = kernel, scales, graph.constant(np.zeros(step.output.shape[-1]), np.int8)
    inputs = *source, *weights, one, graph.constant(0, np.uint8), bias
    return graph.node("Transpose", graph.node("QLinearConv", *inputs, strides=(stride, stride)), perm=CHANNELS_LAST)


@_rule
def _row_of(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Gather", *step.plain())


@_rule
def _repeat_edges(graph: Builder, step: _Step, margins: Any, **_: Any) -> str:
    (x,) = step.alike()
    before, after = zip(*step.ordered([(0, 0), *margins, (0, 0)]), strict=True)
    return graph.node("Pad", x, graph.sizes(before + after), mode="edge")


@_rule
def _scaled(graph: Builder, step: _Step, **_: Any) -> str:
    """The gains are enlarged only along the rows, since multiplying by whole rows is quick."""
    (batch, height, width, channels), gains = step.output.shape, step.inputs[1]
    factor = int(height // gains.shape[1])
    how = {"mode": "nearest", "coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
    rows = graph.node("Resize", graph.laid_out(gains, True), "", graph.constant([1, 1, 1, factor], np.float32), **how)
    cells = graph.reshape(step.channels_first(), (batch, channels, gains.shape[1], factor, width))
    product = graph.node("Mul", cells, graph.node("Unsqueeze", rows, graph.constant([3])))
    return graph.reshape(product, (batch, channels, height, width))


@_rule
def _rectify(graph: Builder, step: _Step, slope: float, **_: Any) -> str:
    (x,) = step.alike()
    return x if slope == 1 else graph.node("LeakyRelu", x, alpha=float(slope)) if slope else graph.node("Relu", x)


@_rule
def _clip(graph: Builder, step: _Step, low: float, high: float, **_: Any) -> str:
    (x,), channels = step.alike(), step.output.shape[-1]
    if step.nchw and graph.producer(x) == "Reshape":
        # ONNX Runtime keeps maps in its fast blocked layout only if a clip can join a convolution.
        x = graph.node("Conv", x, graph.constant(np.ones((channels, 1, 1, 1)), np.float32), group=channels)
    return graph.node("Clip", x, *(graph.constant(bound, step.output.dtype) for bound in (low, high)))


@_rule
def _gelu(graph: Builder, step: _Step, approximate: bool, **_: Any) -> str:
    return graph.node("Gelu", *step.alike(), approximate="tanh" if approximate else "none")


@_rule
def _softmax(graph: Builder, step: _Step, **_: Any) -> str:
    return graph.node("Softmax", *step.plain(), axis=-1)


@_rule
def _normalise(graph: Builder, step: _Step, epsilon: float, **_: Any) -> str:
    return graph.node("LayerNormalization", *step.plain(), epsilon=epsilon)


def _among_ones(sizes: Sequence[Size], axes: Sequence[int], shape: Sequence[Size]) -> list[Size]:
    return [dict(zip(axes, sizes, strict=True)).get(axis, 1) for axis in range(len(shape))]


def _window(
    graph: Builder, x: str, shape: Sequence[Size], starts: str, axes: Sequence[int], sizes: Sequence[Size]
) -> str:
    """As in XLA, a start is moved so that the window fits."""
    last = graph.sizes([shape[axis] - sizes[axis] for axis in axes])
    starts = graph.node("Min", graph.node("Max", graph.cast(starts, np.int64), graph.constant(0)), last)
    ends = graph.node("Add", starts, graph.sizes([sizes[axis] for axis in axes]))
    return graph.node("Slice", x, starts, ends, graph.constant(list(axes)))
