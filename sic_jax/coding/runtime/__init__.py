"""Runs exported graphs with ONNX Runtime, in tiles. No JAX."""
