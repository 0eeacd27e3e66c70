"""Labelled pictures drawn at random, so that the conditional codecs can be tried with no data set at hand."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_COUNTS = {"train": 2_000, "test": 1_000}
_SCENE_SIZE = (160, 128)
# Sky, ground, boxes and discs.
_COLOURS = np.array([(150, 180, 230), (90, 90, 95), (170, 110, 80), (60, 130, 60)])


def digits(split: str) -> tuple[list[np.ndarray], np.ndarray]:
    """Printed digits of varied size, place and tilt, as uint8 [28, 28], and their labels."""
    rng = np.random.default_rng(split == "train")
    labels, pictures = rng.integers(10, size=_COUNTS[split]), []
    fonts = [ImageFont.load_default(size) for size in range(20, 27)]
    for label in labels:
        picture = Image.new("L", (28, 28))
        font, place = fonts[rng.integers(len(fonts))], tuple(14 + rng.uniform(-2, 2, 2))
        ImageDraw.Draw(picture).text(place, str(label), 255, font, "mm", stroke_width=rng.uniform(0, 0.8))
        pictures.append(np.asarray(picture.rotate(rng.uniform(-20, 20), Image.Resampling.BILINEAR)))
    return pictures, labels


def scene(index: int, split: str) -> tuple[np.ndarray, np.ndarray]:
    """uint8 pixels [128, 160, 3] and their map of four classes. Each class has its own colour and grain."""
    rng, (width, height) = np.random.default_rng([split == "train", index]), _SCENE_SIZE
    canvas = Image.new("L", _SCENE_SIZE)
    pen = ImageDraw.Draw(canvas)
    pen.rectangle((0, int(rng.integers(height // 3, 2 * height // 3)), width, height), 1)
    for label in rng.integers(2, 4, 5).tolist():
        corner = rng.integers(0, (width - 20, height - 20))
        (pen.rectangle if label == 2 else pen.ellipse)([*corner, *(corner + rng.integers(16, 56, 2))], label)
    labels = np.asarray(canvas)
    colours = (_COLOURS + rng.normal(0, 15, _COLOURS.shape))[labels]
    grain = 6.0 * labels * rng.standard_normal(labels.shape)
    return np.clip(colours + grain[..., None], 0, 255).astype(np.uint8), labels
