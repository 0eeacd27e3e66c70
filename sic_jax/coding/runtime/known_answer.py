"""Checks that this ONNX Runtime, on this processor, does the integer arithmetic that the format needs.

One that does not would write files that no other machine reads. The graph has a layer of each kind that an exact
network is made of: bytes under a bias that is chosen at run time, and integers that are held in float32.
"""

import functools
from pathlib import Path

import numpy as np

from sic_jax.coding.runtime import graph_file, sessions
from sic_jax.errors import SicError

GRAPH = Path(__file__).with_name("known_answer.graphs")
# Wide enough for every processor's quickest kernels.
CHANNELS = 64
SHIFT = 6


@functools.cache
def check() -> None:
    """Once in a process. It takes a few milliseconds."""
    x, tensors = _numbers((1, 4, 6, CHANNELS), 0, 255).astype(np.uint8), weights()
    windows = np.lib.stride_tricks.sliding_window_view(x[0].astype(np.int64), (3, 3), (0, 1))
    sums = np.einsum("rcixy,xyio->rco", windows, tensors["weight"])
    expected = [np.rint((sums + tensors["bias"][1]) / 2**SHIFT).clip(0, 255), 3 * sums]
    run = sessions.Sessions(graph_file.load(GRAPH).__getitem__, {f"exact/{k}": v for k, v in tensors.items()})
    found = run("layers", x, np.array(1, np.int32))
    if not all(np.array_equal(one[0], other) for one, other in zip(found, expected, strict=True)):
        raise SicError(
            f"ONNX Runtime {sessions.onnxruntime.__version__} gives wrong integers on this machine, so files would not "
            "open elsewhere: install another version of onnxruntime"
        )


def weights() -> dict[str, np.ndarray]:
    """Each output's weights nearly cancel, so that most results are neither 0 nor 255."""
    half = _numbers((3, 3, CHANNELS // 2, CHANNELS), -64, 64) // np.resize([1, 8, 16, 32], CHANNELS)
    return {"weight": np.concatenate([half, -half], axis=2), "bias": _numbers((2, CHANNELS), 0, 255 << SHIFT)}


def _numbers(shape: tuple[int, ...], low: int, high: int) -> np.ndarray:
    """Scattered, and the same under every NumPy."""
    return (np.arange(np.prod(shape), dtype=np.int64) ** 3 % 65521 % (high - low + 1) + low).reshape(shape)
