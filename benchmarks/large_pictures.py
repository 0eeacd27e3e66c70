"""Time and peak memory at 2.4 and 24 megapixels, and the start-up of `sic decompress`.

python -m benchmarks.large_pictures [MODEL.safetensors]
"""

import argparse
import itertools
import os
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial

from PIL import Image

from benchmarks.timing import Timed, in_turns, photo, timed
from sic_jax import Codec, files

SIC = (sys.executable, "-c", "import sys; from sic_jax.cli import app; sys.exit(app.main())")
SIZES = ((1897, 1265), (6000, 4000))
ROUNDS, LARGE_ROUNDS = 5, 3


def measure(command: Sequence[str]) -> tuple[float, float]:
    """A process's seconds and peak gigabytes. It needs Linux."""
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(command[0], list(command), os.environ), 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def start_up(model: str, folder: str) -> None:
    codec, numbers = Codec.load(model), itertools.count()
    for number in range(ROUNDS + 1):  # Each round has a size of its own.
        files.write_bytes(f"{folder}/{number}.sic", codec.compress(photo(768 + 16 * number, 512)))

    def decompress() -> float:
        return measure(
            [*SIC, "decompress", f"{folder}/{next(numbers)}.sic", f"{folder}/out.png", "-f", "--model", model]
        )[0]

    baseline = [sys.executable, "-c", "import jax, flax.linen"]
    ours, imports = in_turns({"ours": decompress, "imports": lambda: measure(baseline)[0]}, ROUNDS).values()
    print(
        f"sic decompress: {ours:.2f} s; importing JAX and Flax: {imports:.2f} s; {ours / imports:.2f} times (target: 3)"
    )


def sizes(model: str, folder: str) -> None:
    """Times are within a warm process, where start-up cannot flatter their ratio. Memory is the command's peak."""
    codec, jobs, peaks = Codec.load(model), dict[str, Timed](), dict[str, float]()
    for width, height in SIZES:
        Image.fromarray(pixels := photo(width, height)).save(f"{folder}/in.ppm")
        for verb, source, target in (("compress", "in.ppm", "in.sic"), ("decompress", "in.sic", "out.ppm")):
            name, paths = f"{verb} {width}×{height}", (f"{folder}/{source}", f"{folder}/{target}")
            peaks[name] = measure([*SIC, verb, *paths, "-f", "--model", model])[1]
            given = pixels if verb == "compress" else files.read_bytes(paths[0])
            jobs[name] = timed(partial(getattr(codec, verb), given))
    print("| Work | Seconds | GB |   Targets: under 3 GB, and at most 12 times the time")
    for name, seconds in in_turns(jobs, LARGE_ROUNDS).items():
        print(f"| {name} | {seconds:.2f} | {peaks[name]:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("model", nargs="?", default="bundled")
    model = parser.parse_args().model
    with tempfile.TemporaryDirectory() as folder:
        start_up(model, folder)
        sizes(model, folder)


if __name__ == "__main__":
    main()
