"""Derives the graphs that ship with the bundled models: `make graphs`. Run it after changing a layer that they use."""

import onnx.parser

from sic_jax import files
from sic_jax.codec import bundled, model_file, runners
from sic_jax.coding.runtime import graph_file, products

PRODUCT = """
<ir_version: 9, opset_import: ["": 20]>
product (double[n, k] input_0, double[k, m] input_1) => (double[n, m] output) { output = MatMul(input_0, input_1) }
"""

if __name__ == "__main__":
    files.write_bytes(products.GRAPH, onnx.parser.parse_model(PRODUCT).SerializeToString())
    for name in bundled.FINGERPRINTS:
        path = bundled.graph_path(name)
        arch = model_file.load(path.with_suffix(".safetensors")).arch
        files.write_bytes(path, graph_file.to_bytes(runners.derive_all(arch)))
