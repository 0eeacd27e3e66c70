"""Sets of pictures with random access: a folder, a TFDS data set, or the bundled photos."""

import os
from pathlib import Path
from typing import Protocol

import numpy as np

from sic_jax.data.tfds import TfdsSource
from sic_jax.errors import SicError
from sic_jax.pictures import images

_PHOTOS = Path(__file__).parent / "photos"
_BUNDLED = {"bundled:train": _PHOTOS / "train", "bundled:eval": _PHOTOS / "eval"}


class Source(Protocol):
    def __len__(self) -> int: ...

    def name(self, index: int) -> str:
        """What to call a picture in messages and results."""

    def read(self, index: int) -> np.ndarray:
        """uint8 [H, W, 3]. Raises `SicError` for a picture that cannot be read."""


def open_source(spec: str, default_split: str = "train") -> Source:
    """Opens a folder, `tfds:NAME[:SPLIT]`, `bundled:train` or `bundled:eval`."""
    if spec.startswith("tfds:"):
        return TfdsSource(spec.removeprefix("tfds:"), default_split)
    if not spec:
        raise SicError("no folder of pictures was named")
    return FolderSource(_BUNDLED.get(spec) or Path(os.path.expanduser(spec)))


def hold_out(source: Source, every: int) -> tuple[Source, Source]:
    """Splits off the middle picture of each run of `every`: the rest, and those."""
    if not 2 <= every <= len(source):
        raise SicError(f"data.hold_out must be 0, or from 2 to the {len(source)} pictures of data.train; got {every}")
    held = np.arange(len(source)) % every == every // 2
    return _Subset(source, np.flatnonzero(~held)), _Subset(source, np.flatnonzero(held))


class _Subset:
    def __init__(self, source: Source, indices: np.ndarray) -> None:
        self._source, self._indices = source, indices

    def __len__(self) -> int:
        return len(self._indices)

    def name(self, index: int) -> str:
        return self._source.name(int(self._indices[index]))

    def read(self, index: int) -> np.ndarray:
        return self._source.read(int(self._indices[index]))


class FolderSource:
    """Every picture in a folder and below it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names = [path.relative_to(folder).as_posix() for path in images.find(folder)]

    def __len__(self) -> int:
        return len(self._names)

    def name(self, index: int) -> str:
        return self._names[index]

    def read(self, index: int) -> np.ndarray:
        return images.read_rgb(self._folder / self._names[index])
