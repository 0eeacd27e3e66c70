"""The CPU time of coding with the range coder in plain Python, against constriction's, on one thread.

python -m benchmarks.plain_coder PHOTO
"""

import hashlib
import json
import os
import subprocess
import sys
import time

_CASES = ("photo-2", 10), ("photo-2", 16), ("photo-1", 6), ("photo-1", 10)


def _measure(photo: str, coder: str) -> None:
    if coder == "plain":
        sys.modules["constriction"] = None  # type: ignore[assignment]
    from sic_jax import Codec
    from sic_jax.pictures import images

    pixels = images.read(photo)
    for name, level in _CASES:
        codec = Codec.load(f"bundled:{name}")
        codec.decompress(codec.compress(pixels[:32, :32], level))
        start = time.process_time()
        data = codec.compress(pixels, level)
        middle = time.process_time()
        codec.decompress(data)
        print(json.dumps([middle - start, time.process_time() - middle, hashlib.sha256(data).hexdigest()]))


def main(photo: str) -> None:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "benchmarks.plain_coder", photo]
    usual, plain = (
        map(json.loads, subprocess.check_output([*command, coder], env=environment).splitlines())
        for coder in ("constriction", "plain")
    )
    print("| Model | Level | Compressing | Decompressing | Same bytes |")
    for (name, level), before, after in zip(_CASES, usual, plain, strict=True):
        ratios = f"{after[0] / before[0]:.1f}× | {after[1] / before[1]:.1f}×"
        print(f"| {name} | {level} | {ratios} | {before[2] == after[2]} |")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _measure(*sys.argv[1:])
    else:
        main(sys.argv[1])
