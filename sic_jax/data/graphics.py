"""Text and shapes drawn at random on a crop. Photos have too few hard edges of colour to teach a codec those."""

import string
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

# Matplotlib ships these.
_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono", "DejaVuSerif", "STIXGeneral", "cmss10")
_LETTERS = list(4 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 28 * " ")
_SMALLEST, _LARGEST = 10, 40


def with_graphics(crop: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A square uint8 crop with a few shapes and lines of text. Two times in three, a flat colour hides the photo."""
    side = len(crop)
    canvas = Image.fromarray(crop) if rng.random() < 1 / 3 else Image.new("RGB", (side, side), _colour(rng))
    pen = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(3)):
        corners = np.sort(rng.integers(-side // 2, 3 * side // 2, (2, 2)), axis=0).ravel().tolist()
        shape = pen.rectangle if rng.random() < 0.7 else pen.ellipse
        shape(corners, _colour(rng) if rng.random() < 0.5 else None, _colour(rng), int(rng.integers(1, 4)))
    size = round(_SMALLEST * (_LARGEST / _SMALLEST) ** rng.random() ** 2)
    lines = rng.choice(_LETTERS, (rng.integers(1, 5), rng.integers(4, 24)))
    place = rng.integers(-size // 2, side // 2, 2).tolist()
    pen.text(place, "\n".join(map("".join, lines)), _colour(rng), _font(rng.choice(_FONTS), size))
    return np.array(canvas)


def _colour(rng: np.random.Generator) -> tuple[int, ...]:
    """Black and white are as common as they are on screens."""
    choices = (0, 0, 0), (255, 255, 255), tuple(rng.integers(256, size=3).tolist())
    return choices[rng.choice(3, p=[0.2, 0.25, 0.55])]


def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    """A new one each time, since threads cannot share one."""
    import matplotlib

    path = Path(matplotlib.get_data_path(), "fonts/ttf", f"{name}.ttf")
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
