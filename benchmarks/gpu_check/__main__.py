"""Checks and times one card, without a network. With no card it runs on the CPU, at small sizes.

python -m benchmarks.gpu_check [--output FILE] [--only PART ...] [--minutes N] [--data FOLDER]

Each part is a process, so one that fails or lacks a package stops no other. They compile side by side, and are timed
one at a time. The status is 1 if one failed or ran out of time. A speed below its target is only reported.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.gpu_check import parts, report
from benchmarks.gpu_check.schedule import run_parts
from sic_jax import devices, files

_FIRST_SECONDS = 160


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--output", type=Path, default=Path("gpu-check.json"))
    parser.add_argument("--only", nargs="+", choices=parts.PARTS, metavar="PART", help=", ".join(parts.PARTS))
    parser.add_argument("--minutes", type=float, help="the most that it may take (default: 7.8, and 60 on a CPU)")
    parser.add_argument("--data", type=Path, help="a folder of photos (default: JPEGs of 1024×768 that it makes)")
    args = parser.parse_args()
    start, data = time.monotonic(), str(args.data.resolve()) if args.data else ""
    first, *others = (name for name in parts.PARTS if name in ("device", *(args.only or parts.PARTS)))
    found: dict[str, Any] = {name: {"status": "not run"} for name in (first, *others)}

    def small() -> bool:
        return found[first].get("platform") != "gpu"

    def record(name: str, result: dict[str, Any]) -> None:
        found[name] = result
        print(report.line(name, result), flush=True)
        save()

    def save() -> None:
        whole = {"sizes": "small" if small() else "full", "parts": found, "targets": report.targets(found, small())}
        files.write_bytes(args.output, (json.dumps(whole, indent=2) + "\n").encode())

    def seconds_left() -> float:
        return 60 * (args.minutes or (60 if small() else 7.8)) - (time.monotonic() - start)

    save()
    with tempfile.TemporaryDirectory(prefix="sic-gpu-check-") as folder:
        _set_environment(folder)
        run_parts([first], {"small": True, "data": data}, Path(folder), min(seconds_left(), _FIRST_SECONDS), record)
        if small():
            os.environ["JAX_PLATFORMS"] = "cpu"
        run_parts(others, {"small": small(), "data": data}, Path(folder), seconds_left(), record)
    for name, target in report.targets(found, small()).items():
        print(report.line(name, target))
    if late := [name for name, result in found.items() if result["status"] == "out of time"]:
        print(f"To give those more time: python -m benchmarks.gpu_check --minutes 30 --only {' '.join(late)}")
    print(f"The results are in {args.output}.")
    return int(any(result["status"] not in ("passed", "missing") for result in found.values()))


def _set_environment(folder: str) -> None:
    """For the parts, which share the first card."""
    os.environ["SIC_OFFLINE"] = "1"
    os.environ["CUDA_VISIBLE_DEVICES"] = os.environ.get("CUDA_VISIBLE_DEVICES", "0").partition(",")[0]
    devices.share_memory()
    # Memory that is taken piece by piece has gaps, so JAX's limit of 75 % would refuse a step that fits in training.
    if "XLA_CLIENT_MEM_FRACTION" not in os.environ:
        os.environ.setdefault("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.95")
    # Kernels that were chosen on a busy card are not to stay in the cache that training uses.
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", f"{folder}/compiled")


if __name__ == "__main__":
    sys.exit(main())
