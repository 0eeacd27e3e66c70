"""Matrix products of float64, on ONNX Runtime's threads.

NumPy's would be OpenBLAS's. Those spin while they wait, which takes the cores from the graphs, and a process that
forks while they are at work hangs.
"""

import functools
from pathlib import Path

import numpy as np

from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.coding.runtime.sessions import Sessions

GRAPH = Path(__file__).with_name("product.onnx")
# OpenBLAS keeps to one thread for up to this many multiplications.
_SMALL = 400_000
_FEW_ROWS = 48
_run = Sessions(lambda name: Graph(GRAPH.read_bytes(), ()), {})


class Matrix:
    """[K, M], by which rows [N, K] are multiplied."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = np.ascontiguousarray(values)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) * self._values.size <= _SMALL:
            return rows @ self._values
        if len(rows) <= _FEW_ROWS:  # A product first copies its second factor, so that should be the small one.
            return np.ascontiguousarray(_run("product", self._transposed, rows.T).T)
        return _run("product", rows, self._values)

    @functools.cached_property
    def _transposed(self) -> np.ndarray:
        return np.ascontiguousarray(self._values.T)
