"""How wrong the colours of a model's level 1 are, in grey levels.

    python -m benchmarks.first_level PHOTOS MODEL [MODEL ...]

The error of R − G and of (R + G) / 2 − B is averaged over squares of 32 pixels. A picture's figure is the root of
those means' mean square, and the pictures' figures are averaged.
"""

import argparse

import numpy as np

from sic_jax import Codec
from sic_jax.data.sources import open_source

_SIDE = 32
_OPPONENTS = np.array([[1, -1, 0], [0.5, 0.5, -1]]).T


def colour_error(original: np.ndarray, decoded: np.ndarray) -> float:
    rows, columns = (side // _SIDE for side in original.shape[:2])
    error = (decoded - 1.0 * original)[: rows * _SIDE, : columns * _SIDE] @ _OPPONENTS
    return float(np.sqrt(np.mean(np.square(error.reshape(rows, _SIDE, columns, _SIDE, 2).mean(axis=(1, 3))))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("photos")
    parser.add_argument("models", nargs="+")
    args = parser.parse_args()
    source = open_source(args.photos, "test")
    print("| Model | bpp | Colour error | In the worst picture |")
    for name in args.models:
        codec, rates, errors = Codec.load(name), [], []
        for photo in map(source.read, range(len(source))):
            data = codec.compress(photo, 1)
            rates.append(8 * len(data) / photo[..., 0].size)
            errors.append(colour_error(photo, codec.decompress(data)))
        print(f"| {name} | {np.mean(rates):.3f} | {np.mean(errors):.1f} | {max(errors):.1f} |")


if __name__ == "__main__":
    main()
