"""Sets of pictures with random access: a folder, a TFDS data set, or the bundled photos."""

import os
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sic_jax.errors import SicError
from sic_jax.pictures import images

_PHOTOS = Path(__file__).parent / "photos"
_BUNDLED = {"bundled:train": _PHOTOS / "train", "bundled:eval": _PHOTOS / "eval"}
# In order of preference: most data sets, DIV2K, Cityscapes.
_IMAGE_KEYS = ("image", "hr", "image_left")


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


class TfdsSource:
    """A data set already prepared as ArrayRecord under TFDS_DATA_DIR. Nothing is ever downloaded."""

    def __init__(self, spec: str, default_split: str) -> None:
        try:
            import tensorflow_datasets as tfds
        except ImportError as error:
            raise SicError("TFDS data needs the `tfds` extra: pip install tensorflow-datasets") from error
        name, split = _split_spec(spec)
        builder = _prepared_builder(tfds, name)
        keys = [key for key in _IMAGE_KEYS if key in builder.info.features]
        if not keys:
            raise SicError(f"tfds:{name} has no feature called {' or '.join(_IMAGE_KEYS)}")
        self._key, self._prefix = keys[0], f"{name}:{split or default_split}"
        # Pictures come still encoded, so that they pass through the same reader as files do.
        features = builder.info.features.items()
        decoders = {key: tfds.decode.SkipDecoding() for key, kind in features if isinstance(kind, tfds.features.Image)}
        try:
            self._records = builder.as_data_source(split or default_split, decoders=decoders)
        except (ValueError, KeyError, AssertionError, NotImplementedError) as error:
            splits = ", ".join(builder.info.splits)
            reason = " ".join(str(error).split())
            raise SicError(f"cannot read tfds:{self._prefix} (its splits: {splits}): {reason}") from error

    def __len__(self) -> int:
        return len(self._records)

    def name(self, index: int) -> str:
        return f"{self._prefix}/{index}"

    def read(self, index: int) -> np.ndarray:
        return images.read_rgb(images.decode(self._records[index][self._key], self.name(index)))

    def feature(self, index: int, key: str) -> Any:
        """Another feature of an example. A picture comes as the content of its file."""
        record = self._records[index]
        if key not in record:
            raise SicError(f"tfds:{self._prefix} has no feature called {key}")
        return record[key]


def _split_spec(spec: str) -> tuple[str, str]:
    """NAME may end in a version, and SPLIT may hold a slice: `clic:1.0.0:train[:10%]`."""
    name, _, split = spec.partition(":")
    if split[:1].isdigit():
        version, _, split = split.partition(":")
        name = f"{name}:{version}"
    return name, split


def _prepared_builder(tfds: Any, name: str) -> Any:
    # `tfds.builder` may ask a public bucket for metadata; this reads only the data folder.
    try:
        return tfds.core.read_only_builder.builder_from_files(name)
    except (tfds.core.DatasetNotFoundError, ValueError) as error:
        raise SicError(
            f"tfds:{name} is not prepared under TFDS_DATA_DIR (default ~/tensorflow_datasets): "
            f"run `tfds build {name} --file_format=array_record`"
        ) from error
