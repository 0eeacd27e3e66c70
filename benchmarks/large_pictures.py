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

from benchmarks.timing import in_turns, photo, timed
from sic_jax import Codec, files

SIC = (sys.executable, "-c", "import sys; from sic_jax.cli import app; sys.exit(app.main())")
SIZES = ((1897, 1265), (6000, 4000))
ROUNDS = 5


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
    codec = Codec.load(model)
    codec.decompress(codec.compress(photo(768, 512)))
    print("| Size | Compress, s | GB | Decompress, s | GB |   Targets: under 3 GB, and at most 12 times the time")
    for width, height in SIZES:
        Image.fromarray(pixels := photo(width, height)).save(f"{folder}/in.ppm")
        peaks = [
            measure([*SIC, verb, f"{folder}/{source}", f"{folder}/{target}", "-f", "--model", model])[1]
            for verb, source, target in (("compress", "in.ppm", "in.sic"), ("decompress", "in.sic", "out.ppm"))
        ]
        data = files.read_bytes(f"{folder}/in.sic")
        jobs = timed(partial(codec.compress, pixels)), timed(partial(codec.decompress, data))
        cells = (f"{job():.2f} | {peak:.2f}" for job, peak in zip(jobs, peaks, strict=True))
        print(f"| {width}×{height} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("model", nargs="?", default="bundled")
    model = parser.parse_args().model
    with tempfile.TemporaryDirectory() as folder:
        start_up(model, folder)
        sizes(model, folder)


if __name__ == "__main__":
    main()
