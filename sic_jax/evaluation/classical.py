"""JPEG, WebP, AVIF and JPEG 2000, through Pillow."""

import dataclasses
import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image, features

from sic_jax.errors import SicError
from sic_jax.pictures import images


@dataclasses.dataclass(frozen=True)
class Classical:
    """A codec whose files grow with `quality`, from 0 to 100. `qualities` span about 0.15 to 1.3 bpp on photos."""

    name: str
    format: str
    feature: str
    options: Callable[[float], dict[str, Any]]
    qualities: tuple[int, ...]

    def library(self) -> str:
        """Names the encoder's version, and refuses a Pillow that lacks it."""
        if not features.check(self.feature):
            raise SicError(f"this Pillow was built without {self.name}")
        return f"Pillow {Image.__version__}, {self.feature} {features.version(self.feature)}"

    def encode(self, pixels: np.ndarray, quality: float) -> bytes:
        buffer = io.BytesIO()
        try:
            Image.fromarray(pixels).save(buffer, self.format, **self.options(quality))
        except (OSError, ValueError) as error:
            raise SicError(f"{self.name} cannot code this picture: {error}") from error
        return buffer.getvalue()

    def decode(self, data: bytes) -> np.ndarray:
        return images.read_rgb(images.decode(data, f"the {self.name} file"))

    def nearest(self, pixels: np.ndarray, size: int) -> bytes:
        """The file whose size is nearest to `size`, by bisection over whole qualities."""
        low, high, best = 0, 100, b""
        while low <= high:
            quality = (low + high) // 2
            data = self.encode(pixels, quality)
            best = data if not best or abs(len(data) - size) < abs(len(best) - size) else best
            low, high = (quality + 1, high) if len(data) < size else (low, quality - 1)
        return best


def _jpeg2000(quality: float) -> dict[str, Any]:
    # It is set by rate: 0.05 bpp at quality 0, doubling with every 15.
    ratio = 24 / (0.05 * math.pow(2, quality / 15))
    return {
        "quality_mode": "rates",
        "quality_layers": [ratio],
        "irreversible": True,
        "mct": 1,
        "no_jp2": True,
    }


CODECS = {
    "jpeg": Classical("JPEG", "JPEG", "jpg", lambda q: {"quality": q, "optimize": True}, (5, 12, 25, 50, 75)),
    "jpeg-plain": Classical("JPEG, plain", "JPEG", "jpg", lambda q: {"quality": q}, (5, 12, 25, 50, 75)),
    "webp": Classical("WebP", "WEBP", "webp", lambda q: {"quality": q, "method": 6}, (0, 5, 20, 50, 80)),
    "avif": Classical("AVIF", "AVIF", "avif", lambda q: {"quality": q}, (5, 20, 35, 50, 70)),
    "jpeg2000": Classical("JPEG 2000", "JPEG2000", "jpg_2000", _jpeg2000, (15, 30, 45, 58, 70)),
}
