"""Maps of classes, uint8 [H, W]: reading and checking them, and their size of an eighth of the picture's."""

import io
import os

import numpy as np
from PIL import Image

from sic_jax import files
from sic_jax.errors import SicError
from sic_jax.pictures import images

FACTOR = 8


def read(source: images.ImageLike, classes: int, name: str = "the segmentation map") -> np.ndarray:
    """A map from a path, a PIL image or an integer array. A pixel's class is its palette index or its grey value."""
    if isinstance(source, str | os.PathLike):
        return decode(files.read_bytes(source), classes, os.fspath(source))
    if not isinstance(source, Image.Image) and not hasattr(source, "__array__"):
        raise SicError(f"{name} must be a path, a PIL image or an integer array; got {type(source).__name__}")
    values = _from_pillow(source, name) if isinstance(source, Image.Image) else np.asarray(source)
    if values.ndim == 3 and values.shape[2] in (1, 3) and (values == values[..., :1]).all():
        values = values[..., 0]
    if values.ndim != 2 or values.dtype.kind not in "biu" or not values.size:
        raise SicError(
            f"{name} must hold one class number for each pixel, as a palette or grey picture or an integer array "
            f"H×W; it is {values.dtype} of shape {values.shape}"
        )
    unknown = np.argwhere((values < 0) | (values >= classes))
    if len(unknown):
        row, column = unknown[0]
        raise SicError(
            f"{name} has the unknown class {values[row, column]} at x = {column}, y = {row}; "
            f"the model knows 0 to {classes - 1}"
        )
    return values.astype(np.uint8)


def decode(data: bytes, classes: int, name: str) -> np.ndarray:
    """Like `read`, for the content of a picture file."""
    from sic_jax.pictures import opening

    with opening.open_picture(data, name) as picture:
        return read(picture, classes, name)


def encode(labels: np.ndarray) -> bytes:
    """A grey PNG whose values are the classes."""
    buffer = io.BytesIO()
    Image.fromarray(labels).save(buffer, "PNG", optimize=True)
    return buffer.getvalue()


def reduced_size(height: int, width: int) -> tuple[int, int]:
    return -(-height // FACTOR), -(-width // FACTOR)


def for_picture(labels: np.ndarray, height: int, width: int, name: str) -> np.ndarray:
    """The reduced map of a picture, from one of the picture's size or of the reduced size."""
    small = reduced_size(height, width)
    if labels.shape not in ((height, width), small):
        raise SicError(
            f"{name} is {labels.shape[1]}×{labels.shape[0]}; it must have the picture's size, {width}×{height}, "
            f"or an eighth of it, {small[1]}×{small[0]}"
        )
    return labels if labels.shape == small else reduce(labels)


def reduce(labels: np.ndarray) -> np.ndarray:
    """The most frequent class in each 8×8 block; of several, the lowest."""
    present, (rows, columns) = np.unique(labels), reduced_size(*labels.shape)
    margins = [(0, -size % FACTOR) for size in labels.shape]
    counts = [
        np.pad(labels == each, margins).reshape(rows, FACTOR, columns, FACTOR).sum((1, 3), np.uint8) for each in present
    ]
    return present[np.argmax(counts, axis=0)]


def _from_pillow(picture: Image.Image, name: str) -> np.ndarray:
    from sic_jax.pictures import decoding, opening, orientation

    images.check_size(picture.width, picture.height, name)
    if picture.format not in (None, "PNG", "TIFF", "BMP", "GIF"):
        raise SicError(f"{name} is a {picture.format}, which may not keep class numbers as they are; use a PNG")
    try:
        several = getattr(picture, "is_animated", False) and not picture.tell()
        stretch = decoding.GREY_STRETCH.get(opening.raw_mode(picture), 1)
        values = orientation.turned(np.asarray(picture), orientation.of(picture))
    except Exception as error:  # Pillow's plugins raise many kinds of error on damaged files.
        raise SicError(f"{name} is damaged: {error}") from error
    if several:
        raise SicError(f"{name} has several frames or pages; a map has one")
    return values // stretch if stretch > 1 else values
