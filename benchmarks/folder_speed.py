"""Pictures a second of `sic compress` and `sic decompress` on a folder of small pictures, for each number of cores.

python -m benchmarks.folder_speed [--jobs 1 2] [--count 48] [--side 256]

Each figure is of the whole command, with its start. "Busy cores" is its processor time over its duration.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import timing
from sic_jax.cli import text
from sic_jax.pictures import images

_PROGRAM = "import sys; from sic_jax.cli.app import main; sys.exit(main())"


def _seconds(*arguments: str | Path) -> tuple[float, float]:
    """On the clock, and of the processors, with the workers'."""
    start, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-c", _PROGRAM, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--jobs", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--count", type=int, default=48)
    parser.add_argument("--side", type=int, default=256)
    args = parser.parse_args()
    photo, rows = timing.photo(2 * args.side, 2 * args.side), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "photos").mkdir()
        for number, (top, left) in enumerate(np.random.default_rng(0).integers(args.side, size=(args.count, 2))):
            images.write(folder / f"photos/{number}.png", photo[top : top + args.side, left : left + args.side])
        for command, source, target in (("compress", "photos", "coded"), ("decompress", "coded", "back")):
            for jobs in args.jobs:
                clock, used = _seconds(command, folder / source, folder / target, "--force", f"--jobs={jobs}")
                figures = args.count / clock, used / clock, used / args.count
                rows.append([command, str(jobs), *(f"{figure:.2f}" for figure in figures)])
    print(text.table([["", "Jobs", "Pictures a second", "Busy cores", "Processor seconds each"], *rows], left=1))


if __name__ == "__main__":
    main()
