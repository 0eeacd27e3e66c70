"""What text, a screenshot and pixel art cost, beside PNG. It draws them itself.

python -m benchmarks.graphics [--model FILE]
"""

import argparse
import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sic_jax import Codec, metrics

_LINE = "Pack my box with five dozen liquor jugs: 3.14159, 2.71828"
_SIZE = 384, 256


def pictures() -> dict[str, np.ndarray]:
    return {
        "Red text on green": _text((215, 35, 35), (35, 150, 65)),
        "Black text on white": _text((0, 0, 0), (255, 255, 255)),
        "Screenshot": _screenshot(),
        "Pixel art": _pixel_art(),
    }


def _text(ink: tuple[int, int, int], paper: tuple[int, int, int]) -> np.ndarray:
    pen, top = ImageDraw.Draw(page := Image.new("RGB", _SIZE, paper)), 2
    for size in range(10, 23):
        pen.text((3, top), _LINE, ink, ImageFont.load_default(size))
        top += size + 3
    return np.array(page)


def _screenshot() -> np.ndarray:
    """A dark editor, with a light menu beside it."""
    pen, font = ImageDraw.Draw(screen := Image.new("RGB", _SIZE, "#1e2230")), ImageFont.load_default(12)
    pen.rectangle((0, 0, 90, _SIZE[1]), "#f2f2f2", "#888888")
    inks = "#ff6b81", "#7bed9f", "#70a1ff", "#eccc68", "#ffffff"
    for row, word in enumerate(_LINE.split()):
        top, ink = 6 + 25 * row, inks[row % len(inks)]
        pen.rounded_rectangle((5, top - 2, 84, top + 17), 4, "#1a63d8" if row == 2 else "white", "#888888")
        pen.text((12, top), word, "white" if row == 2 else "black", font)
        pen.text((100 + 12 * (row % 3), top), _LINE[3 * row :], ink, font)
    return np.array(screen)


def _pixel_art() -> np.ndarray:
    """The hardest kind: squares of two pixels a side, each in one of eight colours by chance."""
    random = np.random.default_rng(0)
    palette = random.integers(256, size=(8, 3), dtype=np.uint8)
    return palette[random.integers(8, size=(64, 64))].repeat(2, axis=0).repeat(2, axis=1)


def _rate(data: bytes, pixels: np.ndarray) -> str:
    return f"{24 * len(data) / pixels.size:.1f} bpp"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--model")
    codec = Codec.load(parser.parse_args().model)
    levels = sorted({min(10, codec.levels), codec.levels})
    print("| Picture |", *(f"Level {level} |" for level in levels), "PNG |")
    for name, pixels in pictures().items():
        files = [codec.compress(pixels, level) for level in levels]
        cells = [f"{metrics.psnr(pixels, codec.decompress(data)):.1f} dB, {_rate(data, pixels)} |" for data in files]
        Image.fromarray(pixels).save(png := io.BytesIO(), "PNG", optimize=True)
        print(f"| {name} |", *cells, f"{_rate(png.getvalue(), pixels)} |")


if __name__ == "__main__":
    main()
