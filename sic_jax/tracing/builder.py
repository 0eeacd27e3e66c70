"""Collects the nodes of an ONNX graph, and keeps track of its values' layouts and of sizes that vary."""

import ast
import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper, numpy_helper

CHANNELS_FIRST, CHANNELS_LAST = (0, 3, 1, 2), (0, 2, 3, 1)
_ARITHMETIC = {ast.Add: "Add", ast.Sub: "Sub", ast.Mult: "Mul"}

# An int, or one of JAX's symbolic dimensions.
Size = Any


@dataclasses.dataclass(frozen=True)
class Value:
    """`shape` is JAX's. ONNX convolves [B, C, H, W], and a map stays so, `nchw`, until something needs otherwise."""

    name: str
    shape: tuple[Size, ...]
    dtype: np.dtype
    fixed: bool = False  # Whether it follows from the weights alone, so that the runtime computes it once.
    nchw: bool = False


class Builder:
    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self.symbols: dict[str, str] = {}  # The node that gives each variable of the sizes.
        self.maps: dict[str, Value] = {}  # Those whose shapes the graph states.
        self.weights: dict[str, Value] = {}
        self._sources: dict[str, tuple[str, tuple[Size, ...]]] = {}  # By name: what it only reshapes, and its shape.
        self._known: dict[Any, str] = {}
        self._numbers = itertools.count()

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        """The name of an operator's output. Asking twice adds it once."""
        key = operator, inputs, repr(attributes)
        if key not in self._known:
            self._known[key] = name = f"v{next(self._numbers)}"
            self.nodes.append(helper.make_node(operator, inputs, [name], **attributes))
        return self._known[key]

    def producer(self, name: str) -> NodeProto | None:
        """The node whose output has that name."""
        return next((node for node in reversed(self.nodes) if node.output[0] == name), None)

    def is_read(self, name: str) -> bool:
        return any(name in node.input for node in self.nodes)

    def note_shape(self, value: Value) -> None:
        """ONNX Runtime adds and multiplies maps in its convolutions' layout only if it knows them to be of one size."""
        if value.nchw:
            self.maps[value.name] = value

    def keep_only(self, outputs: Sequence[str]) -> set[str]:
        """Drops the nodes and constants that these do not need, and gives the names of all that they do."""
        needed = set(outputs)
        for node in reversed(self.nodes):
            if node.output[0] in needed:
                needed.update(node.input)
        self.nodes = [node for node in self.nodes if node.output[0] in needed]
        self.constants = [constant for constant in self.constants if constant.name in needed]
        self.maps = {name: value for name, value in self.maps.items() if name in needed and name not in outputs}
        return needed

    def constant(self, value: Any, dtype: Any = np.int64) -> str:
        array = np.asarray(value, dtype)
        key = array.dtype, array.shape, array.tobytes()
        if key not in self._known:
            self._known[key] = name = f"c{next(self._numbers)}"
            self.constants.append(numpy_helper.from_array(array, name))
        return self._known[key]

    def cast(self, name: str, dtype: Any) -> str:
        return self.node("Cast", name, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def sizes(self, sizes: Sequence[Size]) -> str:
        """An int64 vector."""
        if all(map(is_number, sizes)):
            return self.constant(sizes)
        # JAX's symbolic dimensions have no public parts, but they print as Python expressions.
        parts = [self._evaluate(ast.parse(str(size).replace("^", "**"), mode="eval").body) for size in sizes]
        return self.node("Concat", *parts, axis=0) if len(parts) > 1 else parts[0]

    def reshape(self, name: str, shape: Sequence[Size]) -> str:
        if sum(not is_number(size) for size in shape) == 1 and 0 not in shape:
            shape = [size if is_number(size) else -1 for size in shape]
        return self.node("Reshape", name, self.sizes(shape), allowzero=int(0 in shape))

    def with_shape(self, value: Value, shape: Sequence[Size]) -> str:
        """Like `reshape`, and it passes over earlier changes of shape: a graph takes time to open for each node."""
        source, source_shape = self._source(value)
        return source if source_shape == tuple(shape) else self.note_reshaped(self.reshape(source, shape), value)

    def note_reshaped(self, name: str, value: Value) -> str:
        self._sources[name] = self._source(value)
        return name

    def _source(self, value: Value) -> tuple[str, tuple[Size, ...]]:
        name = self.laid_out(value)
        return self._sources.get(name, (name, value.shape))

    def laid_out(self, value: Value, nchw: bool = False) -> str:
        """The value with its channels first, or as JAX has it."""
        if value.nchw == nchw or not value.shape:
            return value.name
        if nchw and value.shape[1:3] == (1, 1):
            return self.with_shape(value, [value.shape[axis] for axis in CHANNELS_FIRST])
        return self.node("Transpose", value.name, perm=CHANNELS_FIRST if nchw else CHANNELS_LAST)

    def _evaluate(self, term: ast.expr) -> str:
        match term:
            case ast.Constant(number):
                return self.constant([number])
            case ast.Name(symbol):
                return self.symbols[symbol]
            case ast.UnaryOp(ast.USub(), operand):
                return self.node("Neg", self._evaluate(operand))
            case ast.BinOp(base, ast.Pow(), power):
                return self.node("Pow", self._evaluate(base), self._evaluate(power))
            case ast.BinOp(left, operator, right):
                return self.node(_ARITHMETIC[type(operator)], self._evaluate(left), self._evaluate(right))
            case ast.Call(ast.Name("floordiv"), arguments):
                a, b = map(self._evaluate, arguments)
                return self.node("Div", self.node("Sub", a, self.node("Mod", a, b)), b)
            case ast.Call(ast.Name("mod" | "max" | "min" as function), arguments):
                return self.node(function.title(), *map(self._evaluate, arguments))
        raise NotImplementedError(f"no graph for the size {ast.unparse(term)}")


def is_number(size: Size) -> bool:
    return isinstance(size, int | np.integer)
