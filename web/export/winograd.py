"""Rewrites a graph's wide 3×3 convolutions as Winograd's F(4×4, 3×3), which takes a quarter of the products.

WebAssembly's vectors hold four floats and have no fused multiply-add, so products cost far more there than copies do.
"""

import itertools
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from sic_jax.layers.kernels.winograd import SPAN, TILE, axis_matrices

# Of inputs · outputs / (inputs + outputs). Below it, the transforms cost more than they save.
_LEAST_WIDTH = 6


class _Nodes:
    """Appends to a graph."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self._graph, self._names = graph, (f"winograd {index}" for index in itertools.count())
        self._constants: dict[tuple[bytes, tuple[int, ...]], str] = {}

    def __call__(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        """An input is a value's name, or a constant: an array of floats, or a list of integers."""
        names, output = [x if isinstance(x, str) else self._constant(x) for x in inputs], next(self._names)
        self._graph.node.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def _constant(self, values: Any) -> str:
        array = np.asarray(values, np.int64 if isinstance(values, list) else np.float32)
        if (key := (array.tobytes(), array.shape)) not in self._constants:
            self._constants[key] = next(self._names)
            self._graph.initializer.append(numpy_helper.from_array(array, self._constants[key]))
        return self._constants[key]


def rewrite(graph: onnx.GraphProto) -> None:
    """In place, for the kernels that are constants. Each map must be a batch of one."""
    shapes = {each.name: tuple(each.dims) for each in graph.initializer}
    nodes, add = list(graph.node), _Nodes(graph)
    del graph.node[:]
    for node in nodes:
        options = {each.name: helper.get_attribute_value(each) for each in node.attribute}
        if node.op_type == "Conv" and node.input[1] in shapes and _gains(shapes[node.input[1]], options):
            _convolve(add, *node.input, shape=shapes[node.input[1]], pads=options.get("pads", [0] * 4))
            graph.node[-1].output[:] = node.output
        else:
            graph.node.append(node)


def _gains(shape: tuple[int, ...], options: dict[str, Any]) -> bool:
    outputs, inputs, *size = shape
    plain = {options.get("group", 1), *options.get("strides", []), *options.get("dilations", [])} == {1}
    return plain and size == [3, 3] and inputs * outputs >= _LEAST_WIDTH * (inputs + outputs)


def _convolve(add: _Nodes, x: str, kernel: str, bias: str = "", *, shape: tuple[int, ...], pads: list[int]) -> str:
    """For [1, I, H, W], in h × w tiles. Each step has a form for which ONNX Runtime has a quick kernel."""
    (outputs, inputs, *_), (top, left, bottom, right) = shape, pads
    of_input, of_kernel, of_output = axis_matrices()
    taps = add("Reshape", add("Transpose", kernel, perm=(3, 2, 0, 1)), [9, -1])
    weights = add("Reshape", add("MatMul", np.kron(of_kernel, of_kernel), taps), [SPAN**2, 1, outputs, inputs])

    # More zeros fill the last tiles. In a new shape, 0 keeps the length of that axis.
    down = {"strides": (TILE, 1), "pads": (top, 0, bottom + TILE - 1, 0)}
    across = {"strides": (1, TILE), "pads": (0, left, 0, right + TILE - 1)}
    y = add("Conv", add("Reshape", x, [inputs, 1, 0, 0]), of_input[:, None, :, None], **down)  # [I, 6, h, W]
    y = add("Reshape", add("Transpose", y, perm=(1, 2, 0, 3)), [1, 1, -1, 0])
    spectrum = add("Conv", y, of_input[:, None, None], **across)  # [1, 6 across, 6 down · h · I, w]

    # A product for each row of tiles reads its memory in order. One for all would wait for it most of the time.
    y = add("MatMul", weights, add("Reshape", spectrum, [SPAN**2, -1, inputs, 0]))
    y = add("MatMul", of_output, add("Reshape", y, [SPAN, SPAN, -1]))  # [6 across, 4 rows, h · O · w]
    y = add("Transpose", add("MatMul", of_output, add("Reshape", y, [SPAN, -1])))  # [4 rows · h · O · w, 4 columns]
    width = add("Mul", add("Shape", spectrum, start=3), [TILE])
    y = add("Reshape", y, add("Concat", [TILE, -1, outputs], width, axis=0))
    y = add("Reshape", add("Transpose", y, perm=(2, 1, 0, 3)), [1, outputs, -1, 0])

    size = add("Add", add("Shape", x, start=2), [top + bottom - 2, left + right - 2])
    y = add("Slice", y, [0, 0], size, [2, 3])
    return add("Add", y, add("Reshape", bias, [outputs, 1, 1])) if bias else y
