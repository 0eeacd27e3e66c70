"""Derives an ONNX graph from a JAX function, so that each layer is written once."""
