"""One picture of a file's levels, each labelled with its real size."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sic_jax.codec.codec import Codec
from sic_jax.coding.bitstream import container

_LARGEST_PANEL = 768
_NARROWEST_PANEL = 300
_CAPTION_HEIGHT = 28
_GAP = 6


def draw(codec: Codec, data: bytes, max_pixels: int | None = None) -> np.ndarray:
    """uint8 [H, W, 3]. A picture over 768 pixels on a side is scaled down, and a transparent one is laid over grey."""
    decoded, sizes = codec.decode(data, max_pixels=max_pixels), container.parse(data).sizes
    panels = []
    for level in range(1, decoded.level + 1):
        picture = Image.fromarray(codec.render(decoded, level)).convert("RGBA")
        panels.append(Image.alpha_composite(Image.new("RGBA", picture.size, "grey"), picture).convert("RGB"))
        panels[-1].thumbnail((_LARGEST_PANEL, _LARGEST_PANEL))
    width, height = max(panels[0].width, _NARROWEST_PANEL) + _GAP, panels[0].height + _CAPTION_HEIGHT + _GAP
    columns = min(len(panels), 4)
    sheet = Image.new("RGB", (columns * width + _GAP, math.ceil(len(panels) / columns) * height + _GAP), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(17)
    for index, (panel, size) in enumerate(zip(panels, sizes, strict=True)):
        left, top = _GAP + index % columns * width, _GAP + index // columns * height
        bpp = 8 * size / (decoded.header.width * decoded.header.height)
        pen.text((left, top + 3), f"level {index + 1}: {size:,} bytes, {bpp:.3f} bpp", "black", font)
        sheet.paste(panel, (left, top + _CAPTION_HEIGHT))
    return np.asarray(sheet)
