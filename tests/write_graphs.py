"""Derives the graphs that ship with the bundled models: `make graphs`. Run it after changing a layer that they use."""

import jax
import numpy as np
import onnx.parser

from sic_jax import files
from sic_jax.codec import bundled, model_file, runners
from sic_jax.coding.runtime import graph_file, known_answer, products
from sic_jax.contracts.networks import Program
from sic_jax.layers.convolution import convolve_bytes
from sic_jax.tracing import translator

PRODUCT = """
<ir_version: 9, opset_import: ["": 20]>
product (double[n, k] input_0, double[k, m] input_1) => (double[n, m] output) { output = MatMul(input_0, input_1) }
"""


def known_answer_graphs():
    def layers(params, exact, x, row):
        scales = jax.numpy.full(known_answer.CHANNELS, 2.0**-known_answer.SHIFT, np.float32)
        layout, floats = ("NHWC", "HWIO", "NHWC"), 3 * x.astype(np.float32)
        sums = jax.lax.conv_general_dilated(floats, exact["weight"], (1, 1), "VALID", dimension_numbers=layout)
        return convolve_bytes(x, exact["weight"], exact["bias"][row], scales, 1), sums

    program = Program(layers, [f"uint8[1, h, w, {known_answer.CHANNELS}]", "int32[]"])
    return {"layers": translator.derive(program, {}, {k: v.shape for k, v in known_answer.weights().items()})}


if __name__ == "__main__":
    files.write_bytes(known_answer.GRAPH, graph_file.to_bytes(known_answer_graphs()))
    files.write_bytes(products.GRAPH, onnx.parser.parse_model(PRODUCT).SerializeToString())
    for name in bundled.FINGERPRINTS:
        path = bundled.graph_path(name)
        arch = model_file.load(path.with_suffix(".safetensors")).arch
        files.write_bytes(path, graph_file.to_bytes(runners.derive_all(arch)))
