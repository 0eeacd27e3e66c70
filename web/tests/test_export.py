"""The graphs that the browser gets compute what the package's do."""

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.coding.runtime.sessions import onnxruntime
from web.export import graphs


def convolution(kernel, **options):
    weights = {"kernel": kernel, "bias": np.arange(len(kernel))}
    constants = [numpy_helper.from_array(array.astype(np.float32), name) for name, array in weights.items()]
    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, None, None, None]) for name in "xy")
    graph = helper.make_graph([helper.make_node("Conv", ["x", *weights], ["y"], **options)], "g", [x], [y], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 20)], ir_version=9)


@pytest.mark.parametrize(
    ("options", "rewritten"),
    [({}, True), ({"pads": [1] * 4}, True), ({"pads": [0, 2, 1, 0]}, True), ({"strides": [2, 2]}, False)],
    ids=str,
)
def test_a_wide_convolution_gives_the_same_at_any_size(options, rewritten):
    rng = np.random.default_rng(0)
    model = convolution(rng.normal(size=(24, 20, 3, 3)), **options)
    optimised = graphs.optimised(Graph(model.SerializeToString(), ()), {})
    assert any(node.op_type == "MatMul" for node in optimised.graph.node) == rewritten
    sessions = [onnxruntime.InferenceSession(each.SerializeToString()) for each in (optimised, model)]
    for size in (3, 3), (4, 5), (6, 7), (8, 21):
        x = rng.normal(size=(1, 20, *size)).astype(np.float32)
        found, wanted = (session.run(None, {"x": x})[0] for session in sessions)
        np.testing.assert_allclose(found, wanted, atol=1e-3, strict=True)
