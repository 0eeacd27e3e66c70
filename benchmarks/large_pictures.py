"""Time and peak memory at 2.4 and 24 megapixels, and the start-up of `sic decompress`.

    python -m benchmarks.large_pictures [MODEL.safetensors] [--against CHECKOUT]

With --against, another version of the package takes turns with this one in the whole commands.
"""

import argparse
import compileall
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PIL import Image

from benchmarks.timing import Timed, in_turns, photo, timed
from sic_jax import Codec, files

HERE = Path(__file__).parent.parent
# The process reports its own peak, since the one that `wait4` gives is at least that of its parent.
SIC = (
    sys.executable,
    "-c",
    "import sys; from sic_jax.cli import app; assert not app.main(); print(open('/proc/self/status').read())",
)
SIZES = ((1897, 1265), (6000, 4000))
ROUNDS, LARGE_ROUNDS = 7, 2


def measure(command: Sequence[str], checkout: Path = HERE) -> tuple[float, float]:
    """A process's seconds and peak gigabytes. It needs Linux."""
    start, env = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    lines = subprocess.run(command, cwd=checkout, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout
    peak = next((int(line.split()[1]) for line in lines.splitlines() if line.startswith("VmHWM")), 0)
    return time.perf_counter() - start, peak * 1024 / 1e9


def start_up(model: str, folder: str) -> None:
    codec, numbers = Codec.load(model), itertools.count()
    for number in range(ROUNDS + 1):  # Each round has a size of its own.
        pixels = photo(768 + 16 * (number % 2), 512 - number)
        files.write_bytes(f"{folder}/{number}.sic", codec.compress(pixels, codec.model.arch.usual_level))

    def decompress() -> float:
        paths = f"{folder}/{next(numbers)}.sic", f"{folder}/out.png"
        return measure([*SIC, "decompress", *paths, "-f", "--model", model])[0]

    baseline = [sys.executable, "-c", "import jax, flax.linen"]
    ours, imports = in_turns({"ours": decompress, "imports": lambda: measure(baseline)[0]}, ROUNDS).values()
    print(f"sic decompress: {ours:.2f} s; importing JAX and Flax: {imports:.2f} s; {ours / imports:.2f} times")


def sizes(model: str, folder: str, others: Sequence[Path]) -> None:
    """Warm times are within this process, where start-up cannot flatter their ratio."""
    codec, jobs = Codec.load(model), dict[str, Timed]()
    print("| Whole command | Checkout | Seconds | GB |")
    for width, height in SIZES:
        Image.fromarray(pixels := photo(width, height)).save(f"{folder}/in.ppm")
        for verb, source, target in (("compress", "in.ppm", "in.sic"), ("decompress", "in.sic", "out.ppm")):
            name, paths = f"{verb} {width}×{height}", (f"{folder}/{source}", f"{folder}/{target}")
            for checkout in (*others, HERE):
                seconds, peak = measure([*SIC, verb, *paths, "-f", "--model", model], checkout)
                print(f"| {name} | {checkout.name} | {seconds:.2f} | {peak:.2f} |", flush=True)
            given = (pixels, codec.model.arch.usual_level) if verb == "compress" else (files.read_bytes(paths[0]),)
            jobs[name] = timed(partial(getattr(codec, verb), *given))
    print("| Warm | Seconds |")
    for name, seconds in in_turns(jobs, LARGE_ROUNDS).items():
        print(f"| {name} | {seconds:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("model", nargs="?", default="bundled")
    parser.add_argument("--against", nargs="*", type=Path, default=[], metavar="CHECKOUT")
    parser.add_argument("--only-start-up", action="store_true")
    args = parser.parse_args()
    model = str(Path(args.model).resolve()) if Path(args.model).exists() else args.model
    for checkout in (HERE, *args.against):  # As installing does.
        compileall.compile_dir(checkout / "sic_jax", quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        start_up(model, folder)
        if not args.only_start_up:
            sizes(model, folder, [path.resolve() for path in args.against])


if __name__ == "__main__":
    main()
