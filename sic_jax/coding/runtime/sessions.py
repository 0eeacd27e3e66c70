"""Runs a model's graphs with ONNX Runtime, from any thread, and in forked processes."""

import contextlib
import ctypes
import os
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sic_jax.coding.runtime.graph_file import Graph

# Unless this is set when it is imported, ONNX Runtime reports its use to its publisher.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

_MOST_THREADS = 16
_this_thread = threading.local()


def threads() -> int:
    """As many as this process has cores, or as OMP_NUM_THREADS allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return min(cores, _MOST_THREADS, int(allowed) if allowed.isdecimal() and int(allowed) else cores)


def keep_to_this_thread() -> None:
    """From now on, the graphs that this thread runs use no other."""
    _this_thread.threads = 1


class Sessions:
    """Opens each program's graph when it is first run."""

    def __init__(self, graph: Callable[[str], Graph], tensors: Mapping[str, np.ndarray]) -> None:
        self._graph, self._tensors = graph, tensors
        self._open: dict[tuple[str, int], onnxruntime.InferenceSession] = {}
        _ALIVE.add(self)

    def __call__(self, program: str, *inputs: np.ndarray) -> Any:
        session = self._session(program, getattr(_this_thread, "threads", None) or threads())
        feed = {f"input_{index}": np.asarray(x, order="C") for index, x in enumerate(inputs)}
        try:
            outputs = session.run(None, feed)
        except Exception as error:  # Its errors share no base class of their own.
            if "Failed to allocate" in str(error) or "bad_alloc" in str(error):
                raise MemoryError from error
            raise
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    def open_ahead(self, program: str) -> None:
        """If there is a second core, opens a graph there that this thread is going to run."""
        if (count := threads()) > 1 and (program, count) not in self._open:
            with contextlib.suppress(RuntimeError):  # No thread starts once the main one has ended.
                threading.Thread(target=self._session, args=(program, count), name="sic_jax").start()

    def _session(self, program: str, threads: int) -> onnxruntime.InferenceSession:
        if (key := (program, threads)) not in self._open:
            with _OPENING[threads > 1]:
                if key not in self._open:
                    self._open[key] = self._new(self._graph(program), threads)
        return self._open[key]

    def _new(self, graph: Graph, threads: int) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, 3
        options.enable_mem_pattern = False  # It would reserve a block of memory for each size of input.
        # Each session has threads of its own. Left spinning, they would take the cores from the next one's.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        arrays = [np.asarray(self._tensors[name], np.float32, order="C") for name in graph.weights]
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in arrays]
        if values:
            options.add_external_initializers(list(graph.weights), values)
        session = onnxruntime.InferenceSession(graph.onnx, options, ["CPUExecutionProvider"], enable_fallback=False)
        session.weights = arrays, values  # It may go on reading their memory.
        return session

    def _abandon(self) -> None:
        """A forked child has none of the sessions' threads, and freeing a session would wait for them for ever."""
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._open))
        self._open = {}


def _after_fork() -> None:
    for sessions in _ALIVE:
        sessions._abandon()


# Opening a graph takes locks inside ONNX Runtime and JAX, so a fork waits for it. The small graphs that keep to one
# thread have a lock of their own, so that they need not wait for a large one that is being opened ahead.
_OPENING = threading.Lock(), threading.Lock()
_ALIVE: weakref.WeakSet[Sessions] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
    for _lock in _OPENING:
        os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
