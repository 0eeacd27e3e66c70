"""Writes the pictures that `sic_adaptive`'s long recipe holds out, as two folders for `sic eval`.

    python -m benchmarks.held_out TRAIN OUT

OUT/trials has the centres of every second photo, for choosing between runs. OUT/test has the other photos, whole.
Choose nothing by those.
"""

import argparse
from pathlib import Path

from sic_jax.data.sources import hold_out, open_source
from sic_jax.pictures import images
from sic_jax.training import config

_SIDE = 384
_DRAWINGS = ("cid22_graphics", "vector_art")
# It shows each object several times, so the rest of the folder has near twins of what is held out.
_REPEATS = "dreambooth"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("train")
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    held = hold_out(open_source(args.train), config.load("sic_adaptive:stage_1").config.data.hold_out)[1]
    for index in range(len(held)):
        name, pixels, is_test = Path(held.name(index)), held.read(index), index % 2
        if name.parent.name in _DRAWINGS or (is_test and name.parent.name == _REPEATS):
            continue
        if not is_test:
            top, left = (max(side - _SIDE, 0) // 2 for side in pixels.shape[:2])
            pixels = pixels[top : top + _SIDE, left : left + _SIDE]
        (folder := args.out / ("test" if is_test else "trials")).mkdir(parents=True, exist_ok=True)
        images.write(folder / f"{index:02}-{name.stem}.png", pixels)


if __name__ == "__main__":
    main()
