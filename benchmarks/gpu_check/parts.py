"""The list of parts, and the process that runs one. Each imports only what it needs."""

import importlib
import json
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from sic_jax import files
from sic_jax.errors import SicError, SicWarning

Result = dict[str, Any]


class Part(NamedTuple):
    """`function(bench, *arguments)` gives its figures, with "agrees" if it compares anything."""

    function: str
    arguments: tuple[Any, ...] = ()
    turn: int = 0  # Its place among the timings.
    xla_flags: str = "--xla_gpu_autotune_level=0"  # Only a timing needs the fastest kernels.


# Training also tries Triton's kernels for every product, and keeps those that beat cuBLAS's. That search takes minutes.
_TIMED = "--xla_gpu_enable_triton_gemm=false"
_FAMILIES = ("sic", "sic_gan", "sic_adaptive", "conditional_segmentation", "conditional_mnist", "regularizer")
# The short ones start first, so that a machine with few cores still gets their results.
PARTS = {
    "device": Part("card.device"),
    "products": Part("card.products", (), 1, _TIMED),
    "attention": Part("agreement.attention"),
    "metrics": Part("agreement.metrics"),
    "files": Part("agreement.files"),
    "resume": Part("resuming.killed_run", xla_flags="--xla_gpu_deterministic_ops=true"),
    "step/hyperprior": Part("speed.step", ("regularizer:hyperprior", "regularizer.alpha=0"), 2, _TIMED),
    "step/sic-1": Part("speed.step", ("sic:sic_1",), 4, _TIMED),
    "step/paper": Part("speed.step", ("sic:paper", "loss.samples=1"), 5, _TIMED),
    "step/gan": Part("speed.step", ("sic_gan:paper",), 6, _TIMED),
    "step/paper-5": Part("speed.step", ("sic:paper", "loss.samples=5"), 7, _TIMED),
    **{f"gradients/{name}": Part("gradients.compare", (name,)) for name in _FAMILIES},
    "compressai": Part("peer.step", (), 3),
}


class Bench(NamedTuple):
    """What a part is given."""

    folder: Path  # Its own, which is deleted afterwards.
    small: bool
    data: str

    def keep(self, found: Result) -> None:
        """Figures that are reported even if the part gets no further."""
        files.write_bytes(self.folder / "early.json", json.dumps(found).encode())

    def wait_for_turn(self) -> None:
        """Returns once no other part is working."""
        (self.folder / "ready").touch()
        if not sys.stdin.readline():
            sys.exit("the check has ended")


def _run(part: Part, bench: Bench) -> Result:
    module, _, function = part.function.partition(".")
    try:
        found = getattr(importlib.import_module(f"benchmarks.gpu_check.{module}"), function)(bench, *part.arguments)
    except Exception as error:
        traceback.print_exc()
        absent = error.__cause__ if isinstance(error, SicError) else error
        if isinstance(absent, ModuleNotFoundError) and not str(absent.name).startswith(("sic_jax", "benchmarks")):
            return {"status": "missing", "cause": f"{absent.name} is not installed"}
        return {"status": "failed", "cause": f"{type(error).__name__}: {error}"[:500]}
    return {"status": "passed" if found.pop("agrees", True) else "failed"} | found


if __name__ == "__main__":
    name, folder, options = sys.argv[1:]
    with warnings.catch_warnings(record=True) as notes:
        result = _run(PARTS[name], Bench(Path(folder), **json.loads(options)))
    if ours := sorted({str(note.message) for note in notes if issubclass(note.category, SicWarning)}):
        result["warnings"] = ours
    files.write_bytes(Path(folder, "result.json"), json.dumps(result).encode())
