"""Bundles a trained model: `python -m tests.write_bundled NAME MODEL`. A released one must never be replaced.

It writes the weights in float16, their graphs, and the fingerprint. `python -m tests.golden --write` comes next.
"""

import re
import sys
from pathlib import Path

from sic_jax import files
from sic_jax.codec import bundled, model_file, runners
from sic_jax.coding.runtime import graph_file

if __name__ == "__main__":
    name, model = sys.argv[1], model_file.load(sys.argv[2])
    path = bundled.graph_path(name)
    files.write_bytes(path.with_suffix(".safetensors"), model_file.to_bytes(model, half=True))
    files.write_bytes(path, graph_file.to_bytes(runners.derive_all(model.arch)))
    listed = bundled.FINGERPRINTS | {name: model_file.load(path.with_suffix(".safetensors")).fingerprint.hex()}
    source, line = Path(bundled.__file__), f"FINGERPRINTS = {listed}".replace("'", '"')
    source.write_text(re.sub("^FINGERPRINTS = .*", line, source.read_text(), flags=re.MULTILINE))
