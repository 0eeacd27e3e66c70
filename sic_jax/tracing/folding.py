"""Moves a fixed bias or factor into the weights of the node before it, which saves a pass over a feature map."""

import numpy as np
from onnx import NodeProto, helper

from sic_jax.tracing.builder import Builder, Value
from sic_jax.tracing.step import Step


def folded(graph: Builder, name: str, step: Step) -> str | None:
    """The result of an "add" or a "mul", if the node that has just given one input can take in the other."""
    x, other = sorted(step.inputs, key=lambda value: value.fixed)
    node = graph.producer(x.name)
    if not node or not other.fixed or graph.is_read(x.name):
        return None
    is_bias = name == "add" and other.shape == (*[1] * (len(x.shape) - 1), *x.shape[-1:])
    if node.op_type == "Conv" and len(node.input) == 2 and (is_bias if name == "add" else not other.shape):
        step.nchw = True
        return _into_convolution(graph, node, other)
    if node.op_type == "MatMul" and is_bias and not x.nchw:
        return _into_product(graph, node, other)
    return None


def _into_convolution(graph: Builder, node: NodeProto, other: Value) -> str:
    """ONNX Runtime would do the same, but it then makes all its passes over the graph again, and opens it far later."""
    (source, kernel), options = node.input, _options(node)
    if other.shape:
        return graph.node("Conv", source, kernel, graph.with_shape(other, other.shape[3:]), **options)
    return graph.node("Conv", source, graph.node("Mul", kernel, other.name), **options)


def _into_product(graph: Builder, node: NodeProto, bias: Value) -> str | None:
    """For a layer that widens normalised rows. ONNX Runtime would fill its whole output with the bias, on one thread.

    Such a row sums to zero. So with one added to each of its values, a constant added to a column of the matrix acts as
    a bias, and the column's own mean can be taken out.
    """
    norm, matrix = graph.producer(node.input[0]), graph.weights.get(node.input[1])
    if not (norm and norm.op_type == "LayerNormalization" and matrix and matrix.shape[0] < matrix.shape[-1]):
        return None
    (x, scale, offset), count = norm.input, matrix.shape[0]
    scaled = graph.node("Mul", matrix.name, graph.reshape(scale, (count, 1)))
    total = graph.node("Add", graph.node("MatMul", offset, matrix.name), graph.with_shape(bias, bias.shape[-1:]))
    excess = graph.node("Sub", total, graph.node("ReduceSum", scaled, graph.constant([0])))
    weights = graph.node("Add", scaled, graph.node("Div", excess, graph.constant(count, np.float32)))
    ones = graph.constant(np.ones(count), np.float32)
    return graph.node("MatMul", graph.node("LayerNormalization", x, ones, ones, **_options(norm)), weights)


def _options(node: NodeProto) -> dict[str, object]:
    return {each.name: helper.get_attribute_value(each) for each in node.attribute}
