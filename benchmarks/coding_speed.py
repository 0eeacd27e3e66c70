"""Encoding and decoding at 768×512, beside CompressAI with the same weights and threads.

    python -m benchmarks.coding_speed [SMALL.safetensors] [--only NAME ...] [--model FILE] [--compressai PYTHON]

The baselines have CompressAI's random starting weights at quality 3. SMALL is a trained model of `sic:small`.
Each codec writes the levels that `sic compress` would. --model takes the bundled model's place.
"""

import argparse
import contextlib
import functools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import CompressAI, Timed, in_turns, photo, timed
from sic_jax import Codec
from sic_jax.codec import importing

# Our codec, and CompressAI's.
ROWS = (
    ("mbt2018-mean", "mbt2018-mean"),
    ("mbt2018", "mbt2018"),
    ("cheng2020-attn", "cheng2020-attn"),
    ("small", "mbt2018"),
    ("bundled", "mbt2018"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("small", nargs="?")
    parser.add_argument("--only", nargs="+", choices=(names := [row[0] for row in ROWS]), default=names)
    parser.add_argument("--model")
    parser.add_argument("--compressai", default=".venv-compressai/bin/python")
    parser.add_argument("--rounds", type=int, default=5)
    args, pixels = parser.parse_args(), photo(768, 512)
    rows = [row for row in ROWS if row[0] in args.only and (args.small or row[0] != "small")]
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(CompressAI(args.compressai)) as theirs:
        np.save(picture := f"{folder}/picture.npy", pixels)
        contenders: dict[str, Timed] = {}
        codecs = {"bundled": Codec.load(args.model), "small": Codec.load(args.small)}
        for name in dict.fromkeys(row[1] for row in rows):
            theirs("save", name, path := f"{folder}/{name}")
            codecs[name] = Codec(importing.convert(importing.read_checkpoint(Path(path).read_bytes(), name), name))
            contenders[f"their {name} encode"] = functools.partial(theirs, "encode", name, picture)
            contenders[f"their {name} decode"] = functools.partial(theirs, "decode", name)
        for name, codec in ((row[0], codecs[row[0]]) for row in rows):
            compress = functools.partial(codec.compress, pixels, codec.model.arch.usual_level)
            contenders[f"our {name} encode"] = timed(compress)
            contenders[f"our {name} decode"] = timed(functools.partial(codec.decompress, compress()))
        seconds = in_turns(dict(sorted(contenders.items(), key=lambda item: item[0].split()[1])), args.rounds)

    print("| Ours | CompressAI's | Work | Ours, s | Theirs, s | Times faster |")
    for ours, other in rows:
        for work in ("encode", "decode"):
            a, b = seconds[f"our {ours} {work}"], seconds[f"their {other} {work}"]
            print(f"| {ours} | {other} | {work} | {a:.3f} | {b:.2f} | {b / a:.1f} |")


if __name__ == "__main__":
    main()
