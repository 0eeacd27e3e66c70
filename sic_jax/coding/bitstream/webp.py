"""Lossless WebP streams (RFC 9649) without their headers, which a reader makes again from the picture's size."""

import io
import struct

import numpy as np
from PIL import Image

LARGEST_SIDE = 16383
# The RIFF header, and the signature and size that start the stream.
_HEADER = struct.Struct("<4sI8sIBI")


def encode(pixels: np.ndarray, *, quick: bool = False) -> bytes:
    """For uint8 [H, W] or [H, W, 3]. `quick` takes a tenth of the time or less, and may give several times the bytes.

    A large picture gets WebP's default effort, since the higher one takes over a second for each megapixel.
    """
    picture, buffer = Image.fromarray(pixels), io.BytesIO()
    method, effort = (0, 0) if quick else (6, 90) if picture.width * picture.height <= 2**20 else (4, 80)
    picture.save(buffer, "WEBP", lossless=True, method=method, quality=effort)
    data = buffer.getvalue()
    return data[_HEADER.size : 20 + _HEADER.unpack_from(data)[3]]


def decode(stream: bytes, height: int, width: int) -> np.ndarray | None:
    """uint8 [H, W, 3], or None if the stream is not valid."""
    from PIL import WebPImagePlugin

    if max(height, width) > LARGEST_SIDE:
        return None
    length, size = 5 + len(stream), width - 1 | height - 1 << 14
    start = _HEADER.pack(b"RIFF", 12 + length + length % 2, b"WEBPVP8L", length, 0x2F, size)
    try:
        with WebPImagePlugin.WebPImageFile(io.BytesIO(start + stream + bytes(length % 2))) as picture:
            return np.asarray(picture)[..., :3]
    except (OSError, EOFError, SyntaxError):
        return None
