"""photo-2 at level 10: whole, at a scale and in a region, beside an earlier release and CompressAI's `mbt2018`.

sic-1 is set beside that release's photo-2. `--small` leaves out the large pictures, which take most of the time.

    python -m benchmarks.decoding_speed RELEASE [--compressai PYTHON] [--photos FOLDER] [--rounds N] [--small]

RELEASE is a checkout, such as `git worktree add RELEASE 52e4177` makes. All sides have every core and take turns, and
times are medians. The large pictures are a mosaic of FOLDER's, or else a bundled photo, mirrored. It needs Linux.
"""

import argparse
import compileall
import contextlib
import itertools
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.large_pictures import HERE, SIC, measure
from benchmarks.timing import Checkout, CompressAI, Timed, in_turns, photo, timed
from sic_jax import Codec, metrics
from sic_jax.coding.runtime import sessions
from sic_jax.pictures import images

MODEL, LEVEL = "bundled:photo-2", 10
REGION = 1250, 850, 500, 300
SIC_1, SIC_1_LEVELS = "bundled:sic-1", (10, 16)
# Of the slow ones: CompressAI, and the large picture.
SLOW_ROUNDS = 3


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def mosaic(folder: str | None, width: int, height: int) -> np.ndarray:
    """Squares of 512 pixels from the folder's pictures, in turn."""
    if not folder:
        return photo(width, height)
    rows, columns = -(-height // 512), -(-width // 512)
    paths = itertools.islice(itertools.cycle(images.find(folder)), rows * columns)
    squares = [np.asarray(Image.fromarray(images.read_rgb(path)[:512, :512]).resize((512, 512))) for path in paths]
    return np.vstack([np.hstack(squares[i * columns : (i + 1) * columns]) for i in range(rows)])[:height, :width]


def small_picture(codec: Codec, release: Path, compressai: str | None, rounds: int, folder: Path) -> None:
    np.save(picture := str(folder / "small.npy"), pixels := photo(768, 512))
    Path(file := str(folder / "small.sic")).write_bytes(codec.compress(pixels, LEVEL))
    with contextlib.closing(Checkout(release)) as old, contextlib.closing(Checkout(HERE)) as new:
        old("save", file, str(folder / "old.npz"))
        new("save", file, str(folder / "new.npz"))
        before, after = np.load(folder / "old.npz"), np.load(folder / "new.npz")
        for name in ("latents", "pixels"):
            difference = np.abs(before[name].astype(int) - after[name]).max()
            row(f"Largest difference from the release's {name}", "", "", str(difference))

        requests = {"decode": ("decode", file, {}), "encode": ("encode", picture, LEVEL)}
        for work, request in requests.items():
            theirs, ours = in_turns({"old": partial(old, *request), "new": partial(new, *request)}, rounds).values()
            row(f"A whole {work} of 768×512", f"{theirs:.3f} s", f"{ours:.3f} s", f"{theirs / ours:.2f} times as fast")
        sic_1(partial(old, *requests["decode"]), new, pixels, rounds, folder)
        if compressai:
            with contextlib.closing(CompressAI(compressai)) as rival:
                for work, given in (("encode", [picture]), ("decode", [])):
                    sides = {"old": partial(old, *requests[work]), "new": partial(new, *requests[work])}
                    sides["rival"] = partial(rival, work, "mbt2018", *given)
                    *both, slow = in_turns(sides, min(rounds, SLOW_ROUNDS)).values()
                    ratios = (f"{slow / each:.1f} times as fast" for each in both)
                    row(f"Against CompressAI's `mbt2018`: {work}", *ratios, f"theirs takes {slow:.2f} s")

    command = [*SIC, "decompress", file, str(folder / "out.png"), "--force"]
    commands: dict[str, Timed] = {"old": lambda: measure(command, release)[0], "new": lambda: measure(command)[0]}
    theirs, ours = in_turns(commands, rounds).values()
    row("The whole `sic decompress` command", f"{theirs:.2f} s", f"{ours:.2f} s", f"{ours / theirs:.2f} of the time")


def sic_1(photo_2: Timed, checkout: Checkout, pixels: np.ndarray, rounds: int, folder: Path) -> None:
    codec, sides = Codec.load(SIC_1), {"photo-2": photo_2}
    for level in SIC_1_LEVELS:
        (file := folder / f"sic-1-{level}.sic").write_bytes(codec.compress(pixels, level))
        sides[f"A whole decode with sic-1 at level {level}"] = partial(checkout, "decode", str(file), {})
    seconds = in_turns(sides, rounds)
    theirs = seconds.pop("photo-2")
    for name, ours in seconds.items():
        row(name, f"{theirs:.3f} s with photo-2", f"{ours:.3f} s", f"{ours / theirs:.2f} of the time")


def six_megapixels(codec: Codec, photos: str | None, rounds: int) -> None:
    data = codec.compress(pixels := mosaic(photos, 3000, 2000), LEVEL)
    jobs = {"whole": timed(partial(codec.decompress, data))}
    jobs |= {f"scale={scale}": timed(partial(codec.decompress, data, scale=scale)) for scale in (2, 4, 8)}
    jobs["region"] = timed(partial(codec.decompress, data, region=REGION))
    seconds = in_turns(jobs, min(rounds, SLOW_ROUNDS))
    cells = {name: (f"{each:.2f} s", f"{each / seconds['whole']:.2f} of a whole") for name, each in seconds.items()}
    row("A whole decode of 3000×2000", "", cells["whole"][0], "")
    for scale in (2, 4, 8):
        psnr = metrics.psnr(np.asarray(Image.fromarray(pixels).reduce(scale)), codec.decompress(data, scale=scale))
        time, share = cells[f"scale={scale}"]
        row(f"`scale={scale}` of that", "", time, f"{share}; {psnr:.1f} dB from the reduced original")
    row("A region of 500×300 in that", "", *cells["region"])


def peak_memory(codec: Codec, release: Path, photos: str | None, folder: Path) -> None:
    """The release has no scales, so it decodes the whole picture."""
    (file := folder / "large.sic").write_bytes(codec.compress(mosaic(photos, 6000, 4000), LEVEL))
    command = [*SIC, "decompress", str(file), str(folder / "out.ppm"), "--force"]
    (slow, theirs), (quick, ours) = measure(command, release), measure([*command, "--scale=8"])
    figures = f"{theirs:.2f} GB, {slow:.1f} s", f"{ours:.2f} GB, {quick:.1f} s", f"{ours / theirs:.2f} of the memory"
    row("The command's peak memory for a thumbnail of 6000×4000, at `--scale 8`", *figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=lambda name: Path(name).resolve())
    parser.add_argument("--compressai", metavar="PYTHON", help="`make .venv-compressai/.installed` makes one")
    parser.add_argument("--photos", metavar="FOLDER")
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--small", action="store_true")
    args, codec = parser.parse_args(), Codec.load(MODEL)
    if not (args.release / "sic_jax").is_dir():
        parser.error(f"{args.release} is no checkout of this project")
    for checkout in (HERE, args.release):  # As installing does.
        compileall.compile_dir(checkout / "sic_jax", quiet=1)
    row(f"With {sessions.threads()} thread(s)", "Release", "Now", "Result")
    with tempfile.TemporaryDirectory() as folder:
        small_picture(codec, args.release, args.compressai, args.rounds, Path(folder))
        if not args.small:
            six_megapixels(codec, args.photos, args.rounds)
            peak_memory(codec, args.release, args.photos, Path(folder))


if __name__ == "__main__":
    main()
