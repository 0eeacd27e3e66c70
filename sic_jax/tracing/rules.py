"""The ONNX nodes for each of JAX's primitives that the networks use."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sic_jax.tracing import folding, operator_rules  # noqa: F401
from sic_jax.tracing.builder import CHANNELS_FIRST, Builder, Size, Value, is_number
from sic_jax.tracing.step import RULES, Step, rule

_ELEMENTWISE = {
    "abs": "Abs", "add": "Add", "add_any": "Add", "and": "And", "cos": "Cos", "div": "Div",
    "eq": "Equal", "erf": "Erf", "exp": "Exp", "floor": "Floor", "ceil": "Ceil", "ge": "GreaterOrEqual",
    "gt": "Greater", "le": "LessOrEqual", "log": "Log", "logistic": "Sigmoid", "lt": "Less", "max": "Max",
    "min": "Min", "mul": "Mul", "neg": "Neg", "not": "Not", "or": "Or", "pow": "Pow", "sign": "Sign", "sin": "Sin",
    "sqrt": "Sqrt", "sub": "Sub", "tanh": "Tanh",
}  # fmt: skip
_REDUCTIONS = {"reduce_sum": "ReduceSum", "reduce_max": "ReduceMax", "reduce_min": "ReduceMin"}


def apply(
    graph: Builder, name: str, inputs: Sequence[Value], avals: Sequence[Any], options: Mapping[str, Any]
) -> list[Value]:
    """One equation's outputs."""
    step = Step(graph, inputs, avals[0])
    if name in ("add", "mul") and (folded := folding.folded(graph, name, step)):
        found = folded
    elif name in _ELEMENTWISE:
        found = graph.node(_ELEMENTWISE[name], *step.alike())
    elif name in ("copy", "stop_gradient"):
        (found,) = step.alike()
    elif name in _REDUCTIONS:
        found = graph.node(_REDUCTIONS[name], *step.plain(), graph.constant(options["axes"]), keepdims=0)
    elif name in RULES:
        found = RULES[name](graph, step, **options)
    else:
        raise NotImplementedError(f"no graph for the operation {name}: add a rule to sic_jax/tracing/rules.py")
    fixed = all(value.fixed for value in inputs) and all(map(is_number, avals[0].shape)) and name != "dim_as_value"
    names = [found] if isinstance(found, str) else found
    outputs = [Value(each, aval.shape, aval.dtype, fixed, step.nchw) for each, aval in zip(names, avals, strict=True)]
    for value in outputs:
        graph.note_shape(value)
    return outputs


@rule
def _square(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Mul", *2 * step.alike())


@rule
def _integer_pow(graph: Builder, step: Step, y: int, **_: Any) -> str:
    return graph.node("Pow", *step.alike(), graph.constant(y, step.output.dtype))


@rule
def _rsqrt(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Reciprocal", graph.node("Sqrt", *step.alike()))


@rule
def _log1p(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Log", graph.node("Add", *step.alike(), graph.constant(1, np.float32)))


@rule
def _log2(graph: Builder, step: Step, **_: Any) -> str:
    """JAX 0.12 has a primitive for what older versions write as this division."""
    return graph.node("Div", graph.node("Log", *step.alike()), graph.constant(math.log(2), np.float32))


@rule
def _ne(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Not", graph.node("Equal", *step.alike()))


@rule
def _round(graph: Builder, step: Step, rounding_method: int, **_: Any) -> str:
    assert rounding_method == 1, "ONNX rounds halves to even"
    return graph.node("Round", *step.alike())


@rule
def _rem(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Mod", *step.alike(), fmod=1)


@rule
def _select_n(graph: Builder, step: Step, **_: Any) -> str:
    condition, otherwise, then = step.alike()
    return graph.node("Where", condition, then, otherwise)


@rule
def _convert_element_type(graph: Builder, step: Step, **_: Any) -> str:
    (x,) = step.alike()
    return x if step.inputs[0].dtype == step.output.dtype else graph.cast(x, step.output.dtype)


@rule
def _dim_as_value(graph: Builder, step: Step, dim: Size, **_: Any) -> str:
    return graph.cast(graph.reshape(graph.sizes([dim]), ()), step.output.dtype)


@rule
def _iota(graph: Builder, step: Step, dimension: int, **_: Any) -> str:
    shape = step.output.shape
    numbers = graph.node("Range", *(graph.reshape(graph.sizes([size]), ()) for size in (0, shape[dimension], 1)))
    line = graph.reshape(graph.cast(numbers, step.output.dtype), _among_ones([shape[dimension]], [dimension], shape))
    return graph.node("Expand", line, graph.sizes(shape))


@rule
def _reshape(graph: Builder, step: Step, dimensions: None, **_: Any) -> str:
    assert dimensions is None
    return graph.with_shape(step.inputs[0], step.output.shape)


@rule
def _squeeze(graph: Builder, step: Step, dimensions: Sequence[int], **_: Any) -> str:
    return graph.note_reshaped(graph.node("Squeeze", *step.plain(), graph.constant(dimensions)), step.inputs[0])


@rule
def _broadcast_in_dim(graph: Builder, step: Step, broadcast_dimensions: Sequence[int], **_: Any) -> str:
    (x,), shape = step.plain(), step.output.shape
    padded = _among_ones(step.inputs[0].shape, broadcast_dimensions, shape)
    if step.inputs[0].fixed:
        x = graph.with_shape(step.inputs[0], padded)
    elif added := [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]:
        x = graph.note_reshaped(graph.node("Unsqueeze", x, graph.constant(added)), step.inputs[0])
    return x if padded == list(shape) else graph.node("Expand", x, graph.sizes(shape))


@rule
def _tile(graph: Builder, step: Step, reps: Sequence[Size], **_: Any) -> str:
    return graph.node("Tile", *step.plain(), graph.sizes(reps))


@rule
def _transpose(graph: Builder, step: Step, permutation: Sequence[int], **_: Any) -> str:
    return graph.node("Transpose", *step.plain(), perm=list(map(int, permutation)))


@rule
def _concatenate(graph: Builder, step: Step, dimension: int, **_: Any) -> str:
    return graph.node("Concat", *step.alike(), axis=step.axis(dimension))


@rule
def _stack(graph: Builder, step: Step, axis: int, **_: Any) -> str:
    return graph.node("Concat", *(graph.node("Unsqueeze", x, graph.constant([axis])) for x in step.plain()), axis=axis)


@rule
def _slice(graph: Builder, step: Step, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> str:
    (x,), strides = step.alike(), strides or [1] * len(start_indices)
    cuts = zip(start_indices, limit_indices, strides, step.inputs[0].shape, strict=True)
    parts = [
        (_place(start, size), _place(limit, size), step.axis(axis), stride)
        for axis, (start, limit, stride, size) in enumerate(cuts)
        if (start, limit, stride) != (0, size, 1)
    ]
    return graph.node("Slice", x, *map(graph.sizes, zip(*parts, strict=True))) if parts else x


@rule
def _split(graph: Builder, step: Step, sizes: Sequence[Size], axis: int, **_: Any) -> list[str]:
    (x,), edges = step.alike(), [_place(sum(sizes[:count]), sum(sizes)) for count in range(len(sizes) + 1)]
    cuts = ((edges[index], edges[index + 1], step.axis(axis)) for index in range(len(sizes)))
    return [graph.node("Slice", x, *(graph.sizes([each]) for each in cut)) for cut in cuts]


@rule
def _rev(graph: Builder, step: Step, dimensions: Sequence[int], **_: Any) -> str:
    start, end = (graph.constant([place] * len(dimensions)) for place in (-1, -(2**62)))
    return graph.node("Slice", *step.plain(), start, end, graph.constant(dimensions), start)


@rule
def _dynamic_slice(graph: Builder, step: Step, slice_sizes: Sequence[Size], **_: Any) -> str:
    x, *starts = step.plain()
    return _window(
        graph,
        x,
        step.inputs[0].shape,
        graph.node("Concat", *(graph.reshape(s, [1]) for s in starts), axis=0),
        range(len(starts)),
        slice_sizes,
    )


@rule
def _gather(graph: Builder, step: Step, dimension_numbers: Any, slice_sizes: Sequence[Size], **_: Any) -> str:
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


@rule
def _pad(graph: Builder, step: Step, padding_config: Any, **_: Any) -> str:
    x, value = step.alike()
    before, after, between = zip(*step.ordered(padding_config), strict=True)
    assert not any(between)
    return graph.node("Pad", x, graph.sizes(before + after), value)


@rule
def _dot_general(graph: Builder, step: Step, dimension_numbers: Any, **_: Any) -> str:
    (first, second), (summed, shared) = step.inputs, dimension_numbers
    by_matrix = len(second.shape) == 2 and dimension_numbers == (((len(first.shape) - 1,), (0,)), ((), ()))
    if by_matrix and first.nchw and second.shape[1] == 1:  # A convolution would compute a block of outputs.
        planes = graph.reshape(step.channels_first(), (first.shape[0], first.shape[3], math.prod(first.shape[1:3])))
        sums = graph.node("MatMul", graph.with_shape(second, second.shape[::-1]), planes)
        return graph.reshape(sums, step.ordered(step.output.shape))
    if by_matrix and first.nchw and second.fixed:
        kernel = graph.with_shape(second, (1, 1, *second.shape))
        return graph.node("Conv", step.channels_first(), graph.node("Transpose", kernel, perm=(3, 2, 0, 1)))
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


@rule
def _conv_general_dilated(
    graph: Builder, step: Step, window_strides: Any, padding: Any, dimension_numbers: Any, **options: Any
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


def _place(place: Size, size: Size) -> Size:
    """A slice's start or end, counted from the axis's end if that makes it a constant."""
    if is_number(place) or not is_number(place - size):
        return place
    return place - size or 2**62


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
