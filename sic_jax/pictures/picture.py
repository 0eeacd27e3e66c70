"""A picture with its colour space and metadata, and the limits on its size."""

import dataclasses

import numpy as np
from PIL import Image

from sic_jax import files
from sic_jax.errors import SicError
from sic_jax.pictures import conversion, spaces
from sic_jax.pictures.metadata import NONE, Metadata

MAX_PIXELS = 2**27
MAX_SIDE = 2**16 - 1

ImageLike = np.ndarray | Image.Image | files.PathLike | bytes


@dataclasses.dataclass(frozen=True, eq=False)
class Picture:
    pixels: np.ndarray  # Upright uint8: [H, W] grey, or [H, W, C] with C = 2 (grey, alpha), 3 or 4.
    space: spaces.Space = spaces.SRGB  # Grey is always in sRGB.
    metadata: Metadata = NONE
    attachments: tuple[str, ...] = ()  # The names of what its file holds beside it, such as a gain map.

    def srgb(self) -> np.ndarray:
        return conversion.to_srgb(self.pixels, self.space)


def check_size(width: int, height: int, name: str) -> None:
    """Refuses an empty picture, and one past `MAX_PIXELS` or `MAX_SIDE`."""
    if width < 1 or height < 1:
        raise SicError(f"{name} is empty: {width}×{height} pixels")
    if width * height > MAX_PIXELS:
        raise SicError(f"{name} is {width}×{height}, more than the limit of {MAX_PIXELS:,} pixels")
    if max(width, height) > MAX_SIDE:
        raise SicError(f"{name} is {width}×{height}, more than the limit of {MAX_SIDE:,} pixels on a side")
