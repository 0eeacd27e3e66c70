"""Optimises a graph for the browser, which opens it with ONNX Runtime's own optimiser turned off.

That optimiser's functions are huge. A browser that runs them goes on to compile them, which takes seconds.
"""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper

from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.coding.runtime.sessions import onnxruntime
from web.export import winograd


def optimised(graph: Graph, tensors: Mapping[str, np.ndarray]) -> onnx.ModelProto:
    """With its weights inside."""
    model = onnx.load_from_string(graph.onnx)
    for weight in model.graph.initializer:
        if weight.name in graph.weights:
            weight.CopyFrom(numpy_helper.from_array(np.asarray(tensors[weight.name], np.float32), weight.name))
    _drop_copies(model.graph)
    # Only the last level puts the channels of integer convolutions last. The first suits every processor.
    levels = onnxruntime.GraphOptimizationLevel
    integers = any(node.op_type == "QLinearConv" for node in model.graph.node)
    model = _by_onnx_runtime(model, levels.ORT_ENABLE_ALL if integers else levels.ORT_ENABLE_BASIC)
    if not integers:
        winograd.rewrite(model.graph)
    del model.graph.value_info[:]
    return model


def _drop_copies(graph: onnx.GraphProto) -> None:
    """A convolution by ones keeps a map in x86's layout of blocks, which WebAssembly does not have."""
    ones = {
        each.name for each in graph.initializer if each.dims[1:] == [1] * 3 and np.all(numpy_helper.to_array(each) == 1)
    }
    for node in graph.node:
        grouped = [each.name for each in node.attribute] == ["group"]
        if node.op_type == "Conv" and grouped and len(node.input) == 2 and node.input[1] in ones:
            node.CopyFrom(onnx.helper.make_node("Identity", node.input[:1], node.output))


def _by_onnx_runtime(model: onnx.ModelProto, level: onnxruntime.GraphOptimizationLevel) -> onnx.ModelProto:
    with tempfile.TemporaryDirectory() as folder:
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level, options.log_severity_level = level, 3
        options.optimized_model_filepath = str(Path(folder) / "optimised.onnx")
        onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"], disabled_optimizers=["NchwcTransformer"]
        )
        return onnx.load(options.optimized_model_filepath)
