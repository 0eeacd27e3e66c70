"""What the speed benchmarks share: taking turns, and the processes that run CompressAI or another checkout."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from sic_jax.coding.runtime import sessions
from sic_jax.data.sources import open_source

# Returns the seconds that it took.
Timed = Callable[[], float]


def timed(work: Callable[[], object]) -> Timed:
    def run() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return run


def in_turns(contenders: Mapping[str, Timed], rounds: int) -> dict[str, float]:
    """Median seconds after one round to warm up. Taking turns spreads a shared machine's noise over all of them."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, run in contenders.items():
            time.sleep(0.15)  # The threads of the one before spin for a moment before they sleep.
            seconds[name].append(run())
    return {name: statistics.median(found[1:]) for name, found in seconds.items()}


def photo(width: int, height: int) -> np.ndarray:
    """A bundled photo, mirrored out to a size."""
    pixels = open_source("bundled:eval").read(0)
    margins = (0, max(height - len(pixels), 0)), (0, max(width - pixels.shape[1], 0)), (0, 0)
    return np.ascontiguousarray(np.pad(pixels, margins, "symmetric")[:height, :width])


class _Worker:
    """A script of this folder, which times what it is asked for in a process of its own."""

    def __init__(self, python: str, script: str, *arguments: str, **environment: str) -> None:
        command, pipe = [python, "-W", "ignore", str(Path(__file__).with_name(script)), *arguments], subprocess.PIPE
        self._script = script
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=os.environ | environment)

    def __call__(self, *request: object) -> float:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            raise SystemExit(f"the process of {self._script} ended; does its environment have what that imports?")
        return float(answer)

    def close(self) -> None:
        self._process.communicate()


class CompressAI(_Worker):
    """`python` is the one that `make .venv-compressai/.installed` makes. It gets as many threads as we use."""

    def __init__(self, python: str) -> None:
        super().__init__(python, "compressai_worker.py", str(sessions.threads()))


class Checkout(_Worker):
    """The bundled models, as some version of the package runs them."""

    def __init__(self, folder: Path) -> None:
        super().__init__(sys.executable, "codec_worker.py", PYTHONPATH=str(folder))
