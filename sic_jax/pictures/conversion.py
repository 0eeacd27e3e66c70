"""Converts pixels between colour spaces with Little CMS, which is imported only when a picture needs it."""

import io
from typing import Any

import numpy as np
from PIL import Image

from sic_jax.pictures import icc, spaces
from sic_jax.pictures.spaces import SRGB, Space

_MODES = {b"RGB ": "RGB", b"GRAY": "L", b"CMYK": "CMYK"}
_STRIP_PIXELS = 2**20


def usable(profile: bytes, mode: str) -> bool:
    """Whether a profile can describe pixels of one of Pillow's modes L, RGB and CMYK."""
    from PIL import ImageCms

    if icc.model(profile) not in _MODES or is_for_other_pixels(profile, mode):
        return False
    try:
        _transform(profile, SRGB)
    except (ImageCms.PyCMSError, OSError):
        return False
    return True


def is_for_other_pixels(profile: bytes, mode: str) -> bool:
    """Whether it describes another colour model. Grey pixels can have an RGB profile."""
    model = icc.model(profile)
    return model in (*_MODES, b"Lab ") and _MODES.get(model) not in (mode, "RGB" if mode == "L" else mode)


def convert(picture: Image.Image, profile: bytes, space: Space) -> Image.Image:
    """An RGB picture in `space`."""
    transform = _transform(profile, space)
    return transform.apply(picture if picture.mode == transform.input_mode else picture.convert(transform.input_mode))


def to_srgb(pixels: np.ndarray, space: Space) -> np.ndarray:
    """Converts uint8 [H, W, 3 or 4], and clips what sRGB lacks. It works in strips, to need little memory."""
    if space == SRGB:
        return pixels
    transform, result = _transform(icc.profile(space), SRGB), pixels.copy()
    for strip in np.array_split(result[..., :3], min(-(-pixels.size // _STRIP_PIXELS), len(pixels))):
        strip[:] = transform.apply(Image.fromarray(strip))
    return result


def to_own_space(picture: Image.Image, profile: bytes) -> tuple[Image.Image, Space]:
    """The picture in a space that a file can name and that has all its colours. If it is in one, no value changes."""
    colorants = icc.colorants(profile)
    if colorants is None:
        space = _narrowest(picture, profile)
        return convert(picture, profile, space), space
    alike = [space for space in spaces.NAMED.values() if spaces.same_primaries(space.colorants, colorants)]
    for space in alike:
        if np.abs(curves(profile, space) - np.arange(256)).max() <= 1:
            return picture, space
    space = SRGB if spaces.holds(SRGB, colorants) else next(iter(alike), spaces.custom(colorants))
    return convert(picture, profile, space), space


def curves(profile: bytes, space: Space) -> np.ndarray:
    """int [3, 256]: what each value of each colour becomes, in a space that has the profile's primaries."""
    return np.asarray(convert(Image.frombytes("L", (256, 1), bytes(range(256))), profile, space), int)[0].T


def _narrowest(picture: Image.Image, profile: bytes) -> Space:
    """For a profile of tables, such as a printer's, which has no primaries to keep. A sample of the pixels decides."""
    sample = picture.resize((min(picture.width, 512), min(picture.height, 512)), Image.Resampling.NEAREST)
    linear = spaces.srgb_to_linear(np.asarray(convert(sample, profile, spaces.WIDEST)).reshape(-1, 3) / 255)
    return spaces.narrowest(linear)


def _transform(profile: bytes, space: Space) -> Any:
    from PIL import ImageCms

    target = ImageCms.createProfile("sRGB") if space == SRGB else io.BytesIO(icc.profile(space))
    return ImageCms.buildTransform(io.BytesIO(profile), target, _MODES[icc.model(profile)], "RGB")
