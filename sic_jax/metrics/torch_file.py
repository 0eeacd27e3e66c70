"""Reads the arrays of a PyTorch file without PyTorch. Nothing that the file names is imported or run."""

import collections
import io
import math
import pickle
import zipfile
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from sic_jax.errors import SicError

_TYPES: dict[str, Any] = {"Float": "<f4", "Double": "<f8", "Half": "<f2", "BFloat16": jnp.bfloat16, "Bool": "?"}
_TYPES |= {"Long": "<i8", "Int": "<i4", "Short": "<i2", "Char": "i1", "Byte": "u1"}
_MODULE_PARTS = ("_parameters", "_buffers", "_modules")
# PyTorch does not compress, and weights hardly shrink when someone else does.
_MOST_EXPANSION = 20


def read(data: bytes, name: str, prefix: str = "") -> dict[str, np.ndarray]:
    """The tensors whose keys start with `prefix`, as read-only arrays. `name` is for messages.

    The keys of nested dictionaries and modules are joined by dots. Whatever else the file holds is passed over.
    """
    try:
        saved, storages = (_read_archive if data.startswith(b"PK") else _read_sequence)(data)
        return {key: tensor.array(storages) for key, tensor in _tensors(saved, "", set()) if key.startswith(prefix)}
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
        if math.prod(shape) * dtype.itemsize > max(len(storages[key]), 2**20):
            raise ValueError("a tensor is larger than its data")
        steps = [dtype.itemsize * stride for stride in strides]
        return np.ndarray(shape, dtype, storages[key], dtype.itemsize * (start + offset), steps)


class _Inert:
    """Stands for every other class or function that a file names, and for what calling it would give."""

    entries: dict[Any, Any]

    def __new__(cls, *arguments: Any, **options: Any) -> "_Inert":
        instance = super().__new__(cls)
        instance.entries = {}
        return instance

    def __call__(self, *arguments: Any) -> "_Inert":
        return _Inert()

    def __setitem__(self, key: Any, value: Any) -> None:
        self.entries[key] = value

    def __setstate__(self, state: Any) -> None:
        """Of a whole `nn.Module`, keeps what its state dictionary would hold."""
        if isinstance(state, dict) and "_modules" in state:
            for part in _MODULE_PARTS:
                self.entries.update(state[part])

    def extend(self, items: Any) -> None:
        pass


def _tensors(saved: Any, prefix: str, seen: set[int]) -> Iterator[tuple[str, _Tensor]]:
    if id(saved) in seen or not isinstance(saved, dict | list | tuple | _Inert):
        return
    seen.add(id(saved))
    entries = saved.entries if isinstance(saved, _Inert) else saved
    for key, value in entries.items() if isinstance(entries, dict) else enumerate(entries):
        if not isinstance(key, str | int):
            continue
        if not isinstance(value, _Tensor):
            yield from _tensors(value, f"{prefix}{key}.", seen)
        elif value.place[0] is not None:
            yield f"{prefix}{key}", value


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: Any) -> None:
        super().__init__(file, encoding="utf-8", errors="replace")
        self.dtypes: dict[str, np.dtype] = {}

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if module == "torch._utils" and name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            return _Tensor
        if module == "torch._utils" and name in ("_rebuild_parameter", "_rebuild_parameter_with_state"):
            return lambda tensor, *_: tensor
        if module in ("torch", "torch.cuda") and name.removesuffix("Tensor") in _TYPES:
            return _Tensor
        if module in ("torch", "torch.cuda") and name.removesuffix("Storage") in _TYPES:
            return _TYPES[name.removesuffix("Storage")]
        return _Inert

    def persistent_load(self, reference: tuple[Any, ...]) -> Any:
        """A storage's key, type and offset, or None if no model has that type."""
        kind, dtype, key, *rest = reference
        if kind == "module":  # A module's class, with its source code.
            return _Inert
        if dtype is _Inert:
            return None
        self.dtypes[key], view = np.dtype(dtype), rest[2] if rest[2:] else None
        return key, self.dtypes[key], view[1] if view else 0


def _read_archive(data: bytes) -> tuple[Any, dict[str, Any]]:
    """Since PyTorch 1.6: a zip file of a pickle, and a member for each storage."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        folder = archive.namelist()[0].partition("/")[0]
        if f"{folder}/constants.pkl" in archive.namelist():
            raise ValueError("it is a TorchScript program; save the model's state_dict()")
        if sum(member.file_size for member in archive.infolist()) > _MOST_EXPANSION * len(data):
            raise ValueError(f"it unpacks to over {_MOST_EXPANSION} times its size")
        unpickler = _Unpickler(archive.open(f"{folder}/data.pkl"))
        return unpickler.load(), {key: archive.read(f"{folder}/data/{key}") for key in unpickler.dtypes}


def _read_sequence(data: bytes) -> tuple[Any, dict[str, Any]]:
    """Before: three pickles of preamble, the state's, and the storages' keys. Then each one's length and values."""
    file = io.BytesIO(data)
    unpicklers = [_Unpickler(file) for _ in range(5)]
    *_, saved, keys = (unpickler.load() for unpickler in unpicklers)
    storages, start = {}, file.tell()
    for key in keys:
        size = int.from_bytes(data[start : start + 8], "little") * unpicklers[3].dtypes[key].itemsize
        storages[key] = memoryview(data)[start + 8 : start + 8 + size]
        start += 8 + size
    return saved, storages
