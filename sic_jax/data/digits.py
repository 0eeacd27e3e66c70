"""Small grey pictures with one label each: MNIST's IDX files, a TFDS data set, or digits drawn here."""

import functools
import gzip
import math
import os
import zlib
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from sic_jax import files
from sic_jax.data import drawings
from sic_jax.data.stream import Rows
from sic_jax.data.tfds import TfdsSource
from sic_jax.errors import SicError
from sic_jax.pictures.digits import SIDE, rescale, to_digit

_UNSIGNED_BYTES = b"\x00\x00\x08"


class Digits:
    """Held in memory at 32×32, the size at which they are coded and scored."""

    def __init__(self, pictures: Sequence[np.ndarray], labels: np.ndarray, classes: int, name: str) -> None:
        if not len(labels) or len(pictures) != len(labels):
            raise SicError(f"{name} has {len(pictures):,} pictures and {len(labels):,} labels")
        if len(unknown := np.flatnonzero((labels < 0) | (labels >= classes))):
            raise SicError(
                f"picture {unknown[0]} of {name} has the unknown class {labels[unknown[0]]}; "
                f"the model knows 0 to {classes - 1}"
            )
        self.pixels = np.stack([rescale(picture, SIDE, SIDE) for picture in pictures])
        self.labels = labels.astype(np.int32)

    def __len__(self) -> int:
        return len(self.labels)

    def name(self, index: int) -> str:
        return str(index)

    def read(self, index: int) -> np.ndarray:
        return np.repeat(self.pixels[index, ..., None], 3, axis=-1)

    def truth(self, index: int) -> np.ndarray:
        return np.asarray(self.labels[index])


def open_digits(spec: str, classes: int, split: str) -> Digits:
    """Opens a folder of IDX files, one IDX file of pictures, `tfds:NAME[:SPLIT]` or `bundled:digits`.

    `split` chooses where the spec does not: "train", or "test" for anything else.
    """
    split = "train" if split == "train" else "test"
    if spec == "bundled:digits":
        return Digits(*drawings.digits(split), classes, spec)
    if spec.startswith("tfds:"):
        source = TfdsSource(spec.removeprefix("tfds:"), split)
        labels = np.array([source.feature(index, "label") for index in range(len(source))])
        return Digits([to_digit(source.read(index)) for index in range(len(source))], labels, classes, spec)
    path = _pictures_file(Path(os.path.expanduser(spec)), split)
    labels_file = path.with_name(path.name.replace("images", "labels").replace("idx3", "idx1"))
    return Digits(list(_read_idx(path, 3)), _read_idx(labels_file, 1), classes, str(path))


def _pictures_file(path: Path, split: str) -> Path:
    if not path.is_dir():
        return path
    prefixes = ("train",) if split == "train" else ("t10k", "test")
    found = sorted(file for prefix in prefixes for file in path.rglob(f"*{prefix}-images?idx3*") if file.is_file())
    if not found:
        raise SicError(f"{path} holds no {prefixes[0]}-images-idx3-ubyte file, with or without .gz")
    return found[0]


def _read_idx(path: Path, rank: int) -> np.ndarray:
    data = files.read_bytes(path)
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise SicError(f"{path} is damaged: {error}") from error
    start = 4 + 4 * rank
    if len(data) < start or data[:4] != _UNSIGNED_BYTES + bytes([rank]):
        raise SicError(f"{path} is not an IDX file of {'pictures' if rank > 1 else 'labels'}")
    shape = np.frombuffer(data, ">u4", rank, 4).tolist()
    if len(data) - start != math.prod(shape) or 0 in shape:
        raise SicError(f"{path} is damaged: its header gives the shape {shape}, and {len(data) - start:,} bytes follow")
    return np.frombuffer(data, np.uint8, offset=start).reshape(shape)


class DigitStream:
    """A new order in each epoch. Batches are taken by indexing, since Grain's cost per example exceeds a step's."""

    skipped = 0

    def __init__(self, digits: Digits, seed: int) -> None:
        self._digits = digits
        self._order = functools.lru_cache(2)(
            lambda epoch: np.random.default_rng([seed, epoch]).permutation(len(digits))
        )

    def __len__(self) -> int:
        return len(self._digits)

    def batches(self, first_step: int, batch_size: int, rows: Sequence[int]) -> Generator[Rows, None, None]:
        for step in range(first_step, 2**62):
            places = (divmod(step * batch_size + row, len(self)) for row in rows)
            chosen = [self._order(epoch)[place] for epoch, place in places]
            yield {"pixels": self._digits.pixels[chosen, ..., None], "labels": self._digits.labels[chosen]}
