"""Reads the arrays of a PyTorch weights file without PyTorch. Nothing that the file names is imported or run."""

import collections
import io
import pickle
import zipfile
from typing import Any

import numpy as np

from sic_jax.errors import SicError

_TYPES = {"Float": "<f4", "Double": "<f8", "Half": "<f2", "Long": "<i8", "Int": "<i4", "Byte": "u1", "Bool": "?"}


def read(data: bytes, name: str, prefix: str = "") -> dict[str, np.ndarray]:
    """The tensors of a state dictionary whose keys start with `prefix`. `name` is for messages."""
    try:
        state, storages = (_read_archive if data.startswith(b"PK") else _read_sequence)(data)
        return {key: tensor.array(storages) for key, tensor in state.items() if key.startswith(prefix)}
    except Exception as error:  # Damaged pickles raise errors of every kind.
        raise SicError(f"{name} cannot be read as PyTorch weights: {error}") from error


class _Tensor:
    """The earliest files give a tensor its place after making it, and later ones as they make it."""

    def __init__(self, *place: Any) -> None:
        self.place = place

    def __setstate__(self, place: tuple[Any, ...]) -> None:
        self.place = place

    def array(self, storages: dict[str, Any]) -> np.ndarray:
        (key, dtype, start), offset, shape, strides = self.place[:4]
        steps = [dtype.itemsize * stride for stride in strides]
        return np.ndarray(shape, dtype, storages[key], dtype.itemsize * (start + offset), steps).copy()


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: Any) -> None:
        super().__init__(file, encoding="utf-8")
        self.dtypes: dict[str, np.dtype] = {}

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if module == "torch._utils" and name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            return _Tensor
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if module in ("torch", "torch.cuda") and name.removesuffix("Tensor") in _TYPES:
            return _Tensor
        if module in ("torch", "torch.cuda") and name.removesuffix("Storage") in _TYPES:
            return _TYPES[name.removesuffix("Storage")]
        raise pickle.UnpicklingError(f"it holds a {module}.{name}, which is not loaded")

    def persistent_load(self, reference: tuple[Any, ...]) -> tuple[str, np.dtype, int]:
        _, dtype, key, _, _, *view = reference
        self.dtypes[key] = np.dtype(dtype)
        return key, self.dtypes[key], view[0][1] if view and view[0] else 0


def _read_archive(data: bytes) -> tuple[Any, dict[str, Any]]:
    """Since PyTorch 1.6: a zip file of a pickle, and a member for each storage."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        folder = archive.namelist()[0].partition("/")[0]
        unpickler = _Unpickler(archive.open(f"{folder}/data.pkl"))
        return unpickler.load(), {key: archive.read(f"{folder}/data/{key}") for key in unpickler.dtypes}


def _read_sequence(data: bytes) -> tuple[Any, dict[str, Any]]:
    """Before: three pickles of preamble, the state's, and the storages' keys. Then each one's length and values."""
    file = io.BytesIO(data)
    unpicklers = [_Unpickler(file) for _ in range(5)]
    *_, state, keys = (unpickler.load() for unpickler in unpicklers)
    storages, start = {}, file.tell()
    for key in keys:
        size = int.from_bytes(data[start : start + 8], "little") * unpicklers[3].dtypes[key].itemsize
        storages[key] = memoryview(data)[start + 8 : start + 8 + size]
        start += 8 + size
    return state, storages
