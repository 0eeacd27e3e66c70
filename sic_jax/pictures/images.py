"""Pictures as sRGB arrays. The codec, training and evaluation share this reader.

Decompressing uses this module and reads no picture, so the reader is imported only when it is needed.
"""

import warnings
from pathlib import Path

import numpy as np

from sic_jax import files
from sic_jax.errors import SicError, SicWarning
from sic_jax.pictures import invisible, writing
from sic_jax.pictures.picture import ImageLike, Picture, check_size
from sic_jax.pictures.writing import check_suffix

__all__ = ["ImageLike", "check_size", "check_suffix"]


def read(source: ImageLike, name: str = "the picture") -> np.ndarray:
    """Returns upright sRGB pixels: uint8, [H, W] grey or [H, W, C] with C = 2 (grey, alpha), 3 or 4."""
    from sic_jax.pictures import reading

    return reading.read(source, name, plain=True).pixels


def read_rgb(source: ImageLike) -> np.ndarray:
    """Like `read`, but always [H, W, 3]: grey is repeated and alpha is left out, with the colours that it hides."""
    rgb, alpha = split_alpha(read(source))
    return rgb if alpha is None else invisible.filled(rgb, alpha > 0)


def decode(data: bytes, name: str) -> np.ndarray:
    """Like `read`, for the content of a picture file. `name` is for messages."""
    return read(data, name)


def find(folder: files.PathLike) -> list[Path]:
    """Lists the files in a folder and below it that have a picture's suffix or its first bytes, sorted.

    Pictures of formats that cannot be read, such as raw files, are left out with one warning.
    """
    from sic_jax.pictures import kinds

    unreadable: dict[Path, str] = {}

    def is_readable(path: Path) -> bool:
        if kinds.of_suffix(path.suffix).kind is kinds.Kind.PICTURE:  # A large set is listed without opening it.
            return True
        if (found := kinds.of_path(path)).kind is kinds.Kind.UNREADABLE:
            unreadable[path] = found.name
        return found.kind is kinds.Kind.PICTURE

    paths = files.find(folder, is_readable)
    names = ", ".join(sorted(set(unreadable.values())))
    others = unreadable and f"{len(unreadable)} that cannot be read ({names}), such as {min(unreadable)}"
    if not paths:
        raise SicError(f"{folder} holds no pictures" + (f" but {others}" if others else ""))
    if others:
        warnings.warn(f"of the pictures in {folder}, skipped {others}", SicWarning, stacklevel=2)
    return paths


def split_alpha(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Splits what `read` returns into RGB [H, W, 3] and alpha [H, W], if there is any."""
    planes = np.atleast_3d(pixels)
    count = planes.shape[2]
    rgb = planes[..., :3] if count >= 3 else np.repeat(planes[..., :1], 3, axis=2)
    return rgb, planes[..., -1] if count in (2, 4) else None


def to_grey(rgb: np.ndarray) -> np.ndarray:
    """The rounded mean of the colours of uint8 [H, W, 3]."""
    return ((rgb.sum(axis=-1, dtype=np.uint16) + 1) // 3).astype(np.uint8)


def to_uint8(pixels: np.ndarray) -> np.ndarray:
    """Rounds float pixels in [0, 1] to 8 bits."""
    scaled = np.clip(np.asarray(pixels), 0.0, 1.0)
    scaled *= 255
    return np.rint(scaled, out=scaled).astype(np.uint8)


def encode(pixels: np.ndarray, suffix: str = ".png") -> bytes:
    """Returns the content of a picture file of the type that `suffix` names."""
    return writing.encode(Picture(pixels), suffix)


def write(path: files.PathLike, pixels: np.ndarray) -> None:
    """Writes a picture file of the type that the path's suffix names; PNG if it has none."""
    files.write_bytes(path, encode(pixels, Path(path).suffix or ".png"))
