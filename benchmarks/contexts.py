"""Trains SIC with each of its contexts, and reports their real files' rate and decoding time.

    python -m benchmarks.contexts TEST [--config CONFIG[:PRESET]] [--workdir DIR] [--config.KEY=VALUE ...]

TEST is a folder of photos that training does not see. The runs differ only in model.context, and the same command
resumes them. Each has one seed, so a small BD-rate may be noise. The status is 1 if a context's whole files are more
than 2 % from their estimate.
"""

import argparse
import functools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sic_jax
from benchmarks.timing import in_turns, timed
from sic_jax import Codec, SicError, metrics
from sic_jax.coding.bitstream import container
from sic_jax.coding.exact.orders import ORDERS
from sic_jax.data import open_source
from sic_jax.evaluation.bjontegaard import bd_rate

MOST_EXCESS = 0.02


class Curve(NamedTuple):
    """Means over the pictures, for each level."""

    bpp: np.ndarray
    estimate: np.ndarray
    psnr: np.ndarray


def curve(codec: Codec, pictures: Sequence[np.ndarray]) -> Curve:
    rows = []
    for picture in pictures:
        data, pixels = codec.compress(picture), picture.shape[0] * picture.shape[1]
        decoded, sizes = codec.decode(data), np.array(container.parse(data).sizes)
        psnr = [float(metrics.psnr(picture, codec.render(decoded, level + 1))) for level in range(codec.levels)]
        rows.append([8 * sizes / pixels, codec.scheme.estimate_bits(decoded.latents) / pixels, psnr])
    return Curve(*np.mean(rows, axis=0))


def seconds(codecs: dict[str, Codec], picture: np.ndarray, rounds: int) -> dict[str, float]:
    """Of the first picture's whole file, by the context and the method."""
    files = {name: codec.compress(picture) for name, codec in codecs.items()}
    work = {
        f"{name} {method}": timed(functools.partial(getattr(codec, method), files[name]))
        for name, codec in codecs.items()
        for method in ("decode_latents", "decompress")
    }
    return in_turns(work, rounds)


def _against(anchor: Curve, other: Curve) -> str:
    try:
        return f"{bd_rate(anchor.bpp, anchor.psnr, other.bpp, other.psnr):+.1f} %"
    except SicError as error:
        return str(error)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("test", metavar="TEST")
    parser.add_argument("--config", default="sic:small")
    parser.add_argument("--workdir", type=Path, default=Path("runs/contexts"))
    parser.add_argument("--rounds", type=int, default=5)
    args, flags = parser.parse_known_args(arguments)
    source, codecs = open_source(args.test, "test"), {}
    pictures = [source.read(index) for index in range(len(source))]
    for name in ORDERS:
        own = f"--workdir={args.workdir / name}", f"--config.model.context={name}"
        sic_jax.run("train", f"--config={args.config}", *flags, *own)
        codecs[name] = Codec.load(args.workdir / name)
    curves = {name: curve(codec, pictures) for name, codec in codecs.items()}
    excess = {name: each.bpp[-1] / each.estimate[-1] - 1 for name, each in curves.items()}
    times, (height, width, _) = seconds(codecs, pictures[0], args.rounds), pictures[0].shape
    print(
        "| Context | bpp, every level | Files against their estimate | PSNR, dB | BD-rate in PSNR "
        f"| Entropy decoding of {width}×{height}, s | Whole decoding, s |"
    )
    for name, each in curves.items():
        print(
            f"| `{name}` | {each.bpp[-1]:.3f} | {100 * excess[name]:+.2f} % | {each.psnr[-1]:.2f} "
            f"| {_against(curves['raster'], each)} | {times[f'{name} decode_latents']:.3f} "
            f"| {times[f'{name} decompress']:.3f} |"
        )
    return int(not all(abs(each) <= MOST_EXCESS for each in excess.values()))


if __name__ == "__main__":
    sys.exit(main())
