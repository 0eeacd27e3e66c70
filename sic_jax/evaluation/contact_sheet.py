"""One picture of a file's levels, each labelled with its real size."""

import math
from collections.abc import Collection

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sic_jax.codec.codec import Codec, Decoded
from sic_jax.coding.bitstream import container
from sic_jax.grids import SCALES

_LARGEST_PANEL = 768
_NARROWEST_PANEL = 300
_CAPTION_HEIGHT = 28
_GAP = 6
_COLUMNS = 4
# The level whose synset is shown. So little is sent there that the samples differ most.
_SAMPLED_LEVEL = 2


def draw(codec: Codec, data: bytes, max_pixels: int | None = None) -> np.ndarray:
    """uint8 [H, W, 3]. A picture over 768 pixels on a side is scaled down, and a transparent one is laid over grey."""
    return _sheet(_levels(codec, codec.decode(data, max_pixels=max_pixels), data))


def draw_with_samples(codec: Codec, pixels: np.ndarray, only: Collection[int] = ()) -> np.ndarray:
    """Like `draw` for a picture's whole file, or `only` some levels, after the original and any samples of a synset."""
    data = codec.compress(pixels, codec.levels)
    decoded, level = codec.decode(data), max(min(_SAMPLED_LEVEL, codec.levels - 1), 1)
    first = [("original", _panel(pixels))]
    if decoded.scheme.is_random(level, codec.check_realism(None)):
        for seed in range(1, _COLUMNS):
            first.append((f"level {level}, sample {seed}", _panel(codec.render(decoded, level, seed))))
    levels = enumerate(_levels(codec, decoded, data), 1)
    return _sheet(first + [panel for number, panel in levels if number in only or not only])


def _levels(codec: Codec, decoded: Decoded, data: bytes) -> list[tuple[str, Image.Image]]:
    width, height = decoded.header.width, decoded.header.height
    scale = max((each for each in SCALES if max(width, height) >= each * _LARGEST_PANEL), default=1)
    area, decoded = width * height, decoded.viewed(scale)
    return [
        (f"level {level}: {size:,} bytes, {8 * size / area:.3f} bpp", _panel(codec.render(decoded, level)))
        for level, size in zip(range(1, decoded.level + 1), container.parse(data).sizes, strict=True)
    ]


def _panel(pixels: np.ndarray) -> Image.Image:
    picture = Image.fromarray(pixels).convert("RGBA")
    panel = Image.alpha_composite(Image.new("RGBA", picture.size, "grey"), picture).convert("RGB")
    panel.thumbnail((_LARGEST_PANEL, _LARGEST_PANEL))
    return panel


def _sheet(panels: list[tuple[str, Image.Image]]) -> np.ndarray:
    """From captions and pictures of one size."""
    width, height = max(panels[0][1].width, _NARROWEST_PANEL) + _GAP, panels[0][1].height + _CAPTION_HEIGHT + _GAP
    columns = min(len(panels), _COLUMNS)
    sheet = Image.new("RGB", (columns * width + _GAP, math.ceil(len(panels) / columns) * height + _GAP), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(17)
    for index, (caption, panel) in enumerate(panels):
        left, top = _GAP + index % columns * width, _GAP + index // columns * height
        pen.text((left, top + 3), caption, "black", font)
        sheet.paste(panel, (left, top + _CAPTION_HEIGHT))
    return np.asarray(sheet)
