"""Derives the graphs that ship with the bundled models: `make graphs`. Run it after changing a layer that they use."""

from sic_jax import files
from sic_jax.codec import bundled, model_file, runners
from sic_jax.runtime import graph_file

if __name__ == "__main__":
    for name in bundled.FINGERPRINTS:
        path = bundled.graph_path(name)
        arch = model_file.load(path.with_suffix(".safetensors")).arch
        files.write_bytes(path, graph_file.to_bytes(runners.derive_all(arch)))
