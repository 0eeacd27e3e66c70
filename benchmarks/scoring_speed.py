"""The time of `sic eval` with its defaults, against that of the first release's evaluator.

python benchmarks/scoring_speed.py KODAK CHECKOUT_OF_RELEASE_1 [--pictures N]

Both score photo-1 at all its levels, each in a new process with an empty compilation cache. Both need the weights of
LPIPS and DISTS, so install the `dev` extra.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sic_jax.pictures import images

TARGET = 1 / 3


def run(checkout: Path, pictures: Path, folder: Path) -> tuple[float, float, dict[str, list[float]]]:
    """Seconds on the clock and of the processor, and the means."""
    model = "bundled:photo-1"
    command = [sys.executable, "-c", "import sys, sic_jax.cli.app as app; sys.exit(app.main())", "eval", str(pictures)]
    environment = os.environ | {"PYTHONPATH": str(checkout), "JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    before, start = os.times(), time.perf_counter()
    subprocess.run(
        [*command, "--model", model, "-o", str(folder)],
        cwd=checkout,
        env=environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    clock, after = time.perf_counter() - start, os.times()
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return clock, processor, json.loads((folder / "sic.json").read_bytes())["results"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("release", type=Path)
    parser.add_argument("--pictures", type=int, help="score only the first N, which gives compiling a larger share")
    args = parser.parse_args()
    if not (args.release / "sic_jax").is_dir():
        parser.error(f"{args.release} is not a checkout of sic_jax")
    paths = images.find(args.data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in").mkdir()
        for index, path in enumerate(paths[: args.pictures]):
            shutil.copy(path, folder / "in" / f"{index}{path.suffix}")
        then = run(args.release.resolve(), folder / "in", folder / "then")
        now = run(Path(__file__).resolve().parents[1], folder / "in", folder / "now")
    print(f"{len(paths[: args.pictures])} of {len(paths)} pictures")
    for title, old, new in zip(("clock", "processor"), then[:2], now[:2], strict=True):
        print(f"{title}: {old:.0f} s in release 1, {new:.0f} s now; a share of {new / old:.2f}")
    for key in ("bpp", "psnr-rgb", "ms-ssim-rgb", "lpips", "dists"):
        gap = max(abs(old - new) for old, new in zip(then[2][key], now[2][key], strict=True))
        print(f"{key} differs by at most {gap:.1e}")
    return int(now[0] > TARGET * then[0])


if __name__ == "__main__":
    sys.exit(main())
