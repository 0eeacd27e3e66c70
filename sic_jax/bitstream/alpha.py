"""Lossless storage of an alpha plane: differences along each row, deflated."""

import zlib

import numpy as np

from sic_jax.errors import SicError


def pack(alpha: np.ndarray) -> bytes:
    """uint8 [H, W] to a zlib stream."""
    return zlib.compress(np.diff(alpha, axis=1, prepend=np.uint8(0)).tobytes(), 9)


def unpack(data: bytes, height: int, width: int) -> tuple[np.ndarray, bytes]:
    """Reads a plane from the start of `data`, and returns it with the bytes that follow it."""
    stream = zlib.decompressobj()
    try:
        differences = stream.decompress(data, height * width + 1)
    except zlib.error:
        differences = b""
    if len(differences) != height * width or not stream.eof:
        raise SicError("the file is damaged: its alpha plane cannot be read")
    rows = np.frombuffer(differences, np.uint8).reshape(height, width)
    return np.cumsum(rows, axis=1, dtype=np.uint8), stream.unused_data
