"""How much a picture loses when it is decoded and saved again, twenty times.

    python -m benchmarks.saving_again FOLDER [--model FILE] [--realism T ...]

Each save is decoded with the same seed, as `sic decompress` does by default.
"""

import argparse
import itertools

import numpy as np

from sic_jax import Codec, metrics
from sic_jax.data.sources import open_source

_SAVES = 20
_LEVELS = (5, 10)


def first_and_last(codec: Codec, original: np.ndarray, level: int, realism: float | None) -> tuple[float, float]:
    """The PSNR against the original after the first save, and after the last."""
    pixels, scores = original, []
    for _ in range(_SAVES):
        pixels = codec.decompress(codec.compress(pixels, level), realism=realism)
        scores.append(float(metrics.psnr(original, pixels)))
    return scores[0], scores[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder")
    parser.add_argument("--model")
    parser.add_argument("--realism", nargs="+", type=float, default=[None])
    args = parser.parse_args()
    codec, source = Codec.load(args.model), open_source(args.folder)
    print("| Realism | Level | First save, dB | Mean loss, dB | Largest loss, dB |")
    for realism, level in itertools.product(args.realism, _LEVELS):
        first, last = np.transpose([first_and_last(codec, source.read(i), level, realism) for i in range(len(source))])
        figures = " | ".join(f"{each:.1f}" for each in (first.mean(), np.mean(first - last), np.max(first - last)))
        print(f"| {codec.check_realism(realism):g} | {level} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
