"""Draws crops of the package's photos beside AVIF's, at equal bytes and at twice their size.

    python -m benchmarks.side_by_side OUT.png [--model FILE] [--level N]

AVIF's file is the one nearest in size to the level's. photo-2's is then cut to no more bytes than that. A model whose
files can be cut only between levels is shown at the level, beside both.
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import sic_jax.data
from sic_jax import Codec
from sic_jax.coding.bitstream import container
from sic_jax.evaluation.classical import CODECS
from sic_jax.pictures import images

_PHOTOS = Path(sic_jax.data.__file__).parent / "photos"
# Each crop's subject, its photo, and its left and top.
_CROPS = (
    ("Face", "train/astronaut.png", 170, 65),
    ("Text", "train/astronaut.png", 115, 330),
    ("Sky and edges", "train/rocket.jpg", 160, 140),
    ("Dark", "train/astronaut.png", 370, 385),
    ("Fur", "eval/chelsea.png", 150, 30),
    ("Grass", "train/grass.png", 200, 200),
    ("Wood", "train/coffee.png", 440, 250),
)
_SIDE, _ZOOM, _CAPTION, _GAP = 112, 2, 22, 4


def versions(codec: Codec, pixels: np.ndarray, level: int) -> dict[str, np.ndarray]:
    """Each picture by its caption."""
    whole, rival = codec.compress(pixels), CODECS["avif-best"]
    theirs = rival.nearest(pixels, container.parse(whole).sizes[level - 1])
    pictures = {f"AVIF, {len(theirs):,} bytes": rival.decode(theirs, pixels.shape)}
    if not container.parse(whole).header.divisible:
        ours, photo_2 = container.truncate(whole, level), Codec.load("bundled:photo-2")
        other = container.truncate(photo_2.compress(pixels), max_bytes=len(ours))
        pictures[f"photo-2, {len(other):,} bytes"] = photo_2.decompress(other)
        return pictures | {f"Level {level}, {len(ours):,} bytes": codec.decompress(ours)}
    ours = container.truncate(whole, max_bytes=len(theirs))
    for realism in dict.fromkeys((0, codec.check_realism(None))):
        pictures[f"Realism {realism:g}, {len(ours):,} bytes"] = codec.decompress(ours, realism=realism)
    return pictures


def draw(codec: Codec, level: int) -> Image.Image:
    rows = []
    for subject, name, left, top in _CROPS:
        pixels = images.read_rgb(_PHOTOS / name)
        pictures = {f"{subject}, original": pixels} | versions(codec, pixels, level)
        rows.append({caption: each[top : top + _SIDE, left : left + _SIDE] for caption, each in pictures.items()})
    width, height = _ZOOM * _SIDE + _GAP, _ZOOM * _SIDE + _CAPTION + _GAP
    sheet = Image.new("RGB", (len(rows[0]) * width + _GAP, len(rows) * height), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for row, crops in enumerate(rows):
        for column, (caption, crop) in enumerate(crops.items()):
            left, top = _GAP + column * width, row * height
            pen.text((left, top + 2), caption, "black", font)
            sheet.paste(Image.fromarray(crop.repeat(_ZOOM, 0).repeat(_ZOOM, 1)), (left, top + _CAPTION))
    return sheet


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("out")
    parser.add_argument("--model")
    parser.add_argument("--level", type=int, default=5)
    args = parser.parse_args()
    codec = Codec.load(args.model)
    container.check_level(args.level, codec.levels)
    images.write(args.out, np.asarray(draw(codec, args.level)))


if __name__ == "__main__":
    main()
