"""One checkout's side of `decoding_speed`. It runs with that checkout on its path, and is told what to time.

Each line on standard input is JSON: [verb, arguments...]. Each answer is a number of seconds.
"""

import functools
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from sic_jax import Codec

codec = Codec.load()  # It writes photo-2's files, and reads those of every bundled model.
picture = functools.cache(np.load)


def encode(path: str, level: int) -> None:
    codec.compress(picture(path), level)


def decode(path: str, options: dict[str, Any]) -> None:
    codec.decompress(Path(path).read_bytes(), **options)


def save(path: str, out: str) -> None:
    data = Path(path).read_bytes()
    np.savez(out, latents=codec.decode_latents(data), pixels=codec.decompress(data))


if __name__ == "__main__":
    verbs: dict[str, Any] = {"encode": encode, "decode": decode, "save": save}
    for line in sys.stdin:
        verb, *arguments = json.loads(line)
        start = time.perf_counter()
        verbs[verb](*arguments)
        print(time.perf_counter() - start, flush=True)
