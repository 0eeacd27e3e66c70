"""Matrix products of float64, on ONNX Runtime's threads.

NumPy's would be OpenBLAS's. Those spin while they wait, which takes the cores from the graphs, and a process that
forks while they are at work hangs.
"""

from pathlib import Path

import numpy as np

from sic_jax.runtime.graph_file import Graph
from sic_jax.runtime.sessions import Sessions

GRAPH = Path(__file__).with_name("product.onnx")
# OpenBLAS keeps to one thread for up to this many multiplications.
_SMALL = 1 << 18
_run = Sessions(lambda name: Graph(GRAPH.read_bytes(), ()), {})


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """[N, K] times [K, M]."""
    return a @ b if len(a) * b.size <= _SMALL else _run("product", a, b)
