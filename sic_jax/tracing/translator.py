"""Traces a program with sizes left open, and turns each equation of its jaxpr into ONNX nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.interpreters import partial_eval
from onnx import TensorProto, helper

from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.contracts.model import flatten, split_tensors
from sic_jax.contracts.networks import Program
from sic_jax.layers.kernels import targets
from sic_jax.tracing import rules
from sic_jax.tracing.builder import CHANNELS_FIRST, Builder, Value, is_number

_OPSET, _IR_VERSION = 20, 9


def derive(program: Program, params: dict[str, Any], exact: Mapping[str, tuple[int, ...]]) -> Graph:
    """`params` and `exact` give the shapes of a model's tensors. The graph takes them all as float32."""
    shapes = {name: leaf.shape for name, leaf in flatten(params, "params/").items()}
    shapes |= {f"exact/{name}": shape for name, shape in exact.items()}
    scope, inputs = jax.export.SymbolicScope(), []
    for dtype, _, shape in (text.removesuffix("]").partition("[") for text in program.inputs):
        inputs.append(jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape, scope=scope), np.dtype(dtype)))

    def function(inputs: Sequence[jax.Array], weights: Sequence[jax.Array]) -> Any:
        return program.function(*split_tensors(dict(zip(shapes, weights, strict=True))), *inputs)

    with targets.tracing_for(targets.GRAPH):
        closed = jax.make_jaxpr(function)(inputs, [jax.ShapeDtypeStruct(s, np.float32) for s in shapes.values()])
    jaxpr, _ = partial_eval.dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)

    graph = Builder()
    given = [Value(f"input_{index}", x.shape, x.dtype) for index, x in enumerate(inputs)]
    for value in given:
        _name_sizes(graph, value)
    weights = [Value(name, shape, np.dtype(np.float32), fixed=True) for name, shape in shapes.items()]
    graph.weights = {value.name: value for value in weights}
    outputs: list[Value] = []
    for value in _translate(graph, jaxpr, closed.consts, given + weights):
        name = graph.laid_out(value)
        if not graph.producer(name) or any(name == each.name for each in outputs):
            name = graph.node("Identity", name)
        outputs.append(Value(name, value.shape, value.dtype))
    read = graph.keep_only([value.name for value in outputs])
    weights = [value for value in weights if value.name in read]
    tensors = [*graph.constants, *map(_placeholder, weights)]
    body = helper.make_graph(graph.nodes, "sic_jax", [*map(_described, given)], [*map(_described, outputs)], tensors)
    body.value_info.extend(map(_described, graph.maps.values()))
    model = helper.make_model(body, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION)
    return Graph(model.SerializeToString(), tuple(value.name for value in weights))


def _translate(graph: Builder, jaxpr: core.Jaxpr, consts: Sequence[Any], arguments: Sequence[Value]) -> list[Value]:
    def constant(value: Any, aval: Any) -> Value:
        return Value(graph.constant(value, aval.dtype), aval.shape, aval.dtype, fixed=True)

    def read(atom: Any) -> Value:
        return constant(atom.val, atom.aval) if isinstance(atom, core.Literal) else values[atom]

    values = dict(zip(jaxpr.invars, arguments, strict=True))
    values |= {var: constant(value, var.aval) for var, value in zip(jaxpr.constvars, consts, strict=True)}
    for equation in jaxpr.eqns:
        inputs, options = [read(atom) for atom in equation.invars], equation.params
        if inner := next((options[key] for key in ("jaxpr", "call_jaxpr") if key in options), None):
            if equation.primitive.name in ("scan", "while"):
                raise NotImplementedError("no graph for a loop: unroll it, or give the program no inputs")
            outputs = _translate(graph, getattr(inner, "jaxpr", inner), getattr(inner, "consts", ()), inputs)
        else:
            name = options["name"] if equation.primitive is targets.OPERATOR else equation.primitive.name
            outputs = rules.apply(graph, name, inputs, [var.aval for var in equation.outvars], options)
        values |= dict(zip(equation.outvars, outputs, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _name_sizes(graph: Builder, value: Value) -> None:
    """Finds h and w from an input's sizes, which have the form 16*h or h + 2."""
    for axis, size in enumerate(value.shape):
        term, _, offset = str(size).partition(" + ")
        factor, _, symbol = term.rpartition("*")
        if not is_number(size) and symbol not in graph.symbols:
            length = graph.node("Shape", value.name, start=axis, end=axis + 1)
            length = graph.node("Sub", length, graph.constant([int(offset or 0)]))
            graph.symbols[symbol] = graph.node("Div", length, graph.constant([int(factor or 1)]))


def _described(value: Value) -> Any:
    sizes = [value.shape[axis] for axis in CHANNELS_FIRST] if value.nchw else value.shape
    shape = [size if is_number(size) else str(size) for size in sizes]
    return helper.make_tensor_value_info(value.name, helper.np_dtype_to_tensor_dtype(value.dtype), shape)


def _placeholder(value: Value) -> TensorProto:
    """A weight that the runtime supplies."""
    tensor = TensorProto(name=value.name, dims=value.shape, data_type=TensorProto.FLOAT)
    tensor.data_location = TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="weights")
    return tensor
