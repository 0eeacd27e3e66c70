"""The classical codecs that a model is compared with."""

import dataclasses
import importlib.metadata
import io
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from PIL import Image, features

from sic_jax.errors import SicError
from sic_jax.evaluation.video import VideoEncoder


class Encoder(Protocol):
    def library(self, name: str) -> str:
        """Names the encoder's version, or says what to install for the codec called `name`."""

    def options(self, quality: float) -> object:
        """All that the encoder is told."""

    def encode(self, pixels: np.ndarray, quality: float) -> bytes: ...

    def decode(self, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
        """uint8 [H, W, 3], which is the `shape` of the original."""


@dataclasses.dataclass(frozen=True)
class Classical:
    """A codec whose files grow with `quality`, from 0 to 100. An evaluation keeps the files of one that is `slow`."""

    name: str
    encoder: Encoder
    qualities: tuple[int, ...]
    slow: bool = False

    def describe(self) -> str:
        return f"{self.name} through {self.encoder.library(self.name)}; at quality 50: {self.encoder.options(50)}"

    def encode(self, pixels: np.ndarray, quality: float) -> bytes:
        try:
            return self.encoder.encode(pixels, quality)
        except (OSError, ValueError, RuntimeError) as error:
            raise SicError(f"{self.name} cannot code this picture: {error}") from error

    def decode(self, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
        try:
            return self.encoder.decode(data, shape)
        except (OSError, ValueError, RuntimeError) as error:
            raise SicError(f"{self.name} cannot decode its file: {error}") from error

    def nearest(self, pixels: np.ndarray, size: int) -> bytes:
        """The file whose size is nearest to `size`, by bisection over whole qualities."""
        low, high, best = 0, 100, b""
        while low <= high:
            quality = (low + high) // 2
            data = self.encode(pixels, quality)
            best = data if not best or abs(len(data) - size) < abs(len(best) - size) else best
            low, high = (quality + 1, high) if len(data) < size else (low, quality - 1)
        return best


@dataclasses.dataclass(frozen=True)
class _Pillow:
    format: str
    feature: str
    settings: Callable[[float], dict[str, Any]]

    def library(self, name: str) -> str:
        if not features.check(self.feature):
            raise SicError(f"this Pillow was built without {name}: pip install --force-reinstall pillow")
        return f"Pillow {Image.__version__}, {self.feature} {features.version(self.feature)}"

    def options(self, quality: float) -> dict[str, Any]:
        return self.settings(quality)

    def encode(self, pixels: np.ndarray, quality: float) -> bytes:
        buffer = io.BytesIO()
        Image.fromarray(pixels).save(buffer, self.format, **self.options(quality))
        return buffer.getvalue()

    def decode(self, data: bytes, shape: tuple[int, ...]) -> np.ndarray:
        """The samples as they were given: what a file says of its colours is only the encoder's default."""
        return np.asarray(Image.open(io.BytesIO(data), formats=[self.format]).convert("RGB"))


class _Plugin(_Pillow):
    def library(self, name: str) -> str:
        try:
            import pillow_jxl  # noqa: F401  # It registers the format.
        except ImportError as error:
            raise SicError(f"{name} needs the `rivals` extra: pip install {self.feature}") from error
        return f"{self.feature} {importlib.metadata.version(self.feature)}"

    def encode(self, pixels: np.ndarray, quality: float) -> bytes:
        self.library(self.format)
        return super().encode(pixels, quality)


def _jpeg2000(quality: float) -> dict[str, Any]:
    # It is set by rate: 0.05 bpp at quality 0, doubling with every 15.
    ratio = 24 / (0.05 * math.pow(2, quality / 15))
    return {"quality_mode": "rates", "quality_layers": [ratio], "irreversible": True, "mct": 1, "no_jp2": True}


_BEST_AVIF = _Pillow("AVIF", "avif", lambda q: {"quality": q, "speed": 4, "subsampling": "4:4:4"})
# The plugin refuses a quality of 100 that is not marked as lossless.
_JXL = _Plugin("JXL", "pillow-jxl-plugin", lambda q: {"quality": min(q, 99), "effort": 7})
# Without info=0, x265 would write its whole command line into the file.
_X265 = "-preset veryslow -tune ssim -x265-params log-level=error:info=0:keyint=1:ipratio=1"
_VIDEO_QUALITIES = (5, 25, 50, 75, 100)

# The first five span about 0.15 to 1.3 bpp on photos. The others go on to visually lossless.
CODECS = {
    "jpeg": Classical("JPEG", _Pillow("JPEG", "jpg", lambda q: {"quality": q, "optimize": True}), (5, 12, 25, 50, 75)),
    "jpeg-plain": Classical("JPEG, plain", _Pillow("JPEG", "jpg", lambda q: {"quality": q}), (5, 12, 25, 50, 75)),
    "webp": Classical("WebP", _Pillow("WEBP", "webp", lambda q: {"quality": q, "method": 6}), (0, 5, 20, 50, 80)),
    "avif": Classical("AVIF", _Pillow("AVIF", "avif", lambda q: {"quality": q}), (5, 20, 35, 50, 70)),
    "jpeg2000": Classical("JPEG 2000", _Pillow("JPEG2000", "jpg_2000", _jpeg2000), (15, 30, 45, 58, 70)),
    "avif-best": Classical("AVIF, best", _BEST_AVIF, (5, 25, 50, 75, 88, 96), slow=True),
    "jxl": Classical("JXL", _JXL, (5, 25, 50, 75, 88, 96), slow=True),
    "hevc": Classical("HEVC", VideoEncoder("libx265", "hevc", 444, 8, _X265), _VIDEO_QUALITIES, slow=True),
    "vvc": Classical(
        "VVC", VideoEncoder("libvvenc", "vvc", 420, 10, "-preset fast -qpa 0"), _VIDEO_QUALITIES, slow=True
    ),
}
