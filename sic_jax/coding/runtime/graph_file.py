"""A graph, and the file in which a bundled model's ship: safetensors, with each one's bytes under its name."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors
import safetensors.numpy


class Graph(NamedTuple):
    """An ONNX model without its weights, and the names of the tensors that it needs."""

    onnx: bytes
    weights: tuple[str, ...]


def to_bytes(graphs: Mapping[str, Graph]) -> bytes:
    tensors = {name: np.frombuffer(graph.onnx, np.uint8) for name, graph in graphs.items()}
    return safetensors.numpy.save(tensors, {"weights": json.dumps({name: g.weights for name, g in graphs.items()})})


def load(path: Path) -> dict[str, Graph]:
    with safetensors.safe_open(path, "numpy") as file:
        weights = json.loads(file.metadata()["weights"])
        return {name: Graph(file.get_tensor(name).tobytes(), tuple(names)) for name, names in weights.items()}
