"""The model file: safetensors holding float weights, the integer entropy model, and the architecture."""

import dataclasses
import functools
import hashlib
import json
import struct
from typing import Any, Self

import jax
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from sic_jax import files
from sic_jax.codec.kinds import KINDS
from sic_jax.errors import SicError
from sic_jax.models import catalogue
from sic_jax.models.architecture import Architecture, Params

VERSION = 1
_KEY = "sic_jax"


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A trained codec. `exact` is stored, never derived again, since deriving it involves floats."""

    arch: Any  # An `Architecture`.
    params: Params
    exact: dict[str, np.ndarray]

    @classmethod
    def export(cls, arch: Architecture, params: Params) -> Self:
        """Quantises the entropy model of float parameters."""
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(params)):
            raise SicError("the weights are not all finite, so they cannot be exported")
        return cls(arch, params, KINDS[arch.kind].export(arch, params))

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """Eight bytes that identify everything between a file's bytes and its latents, and nothing else."""
        return _digest(getattr(self.arch, "hyper_padding", ""), self.exact)[:8]

    def to_bytes(self) -> bytes:
        nested = {"params": self.params, "exact": self.exact}
        flat = traverse_util.flatten_dict(nested, sep="/")
        tensors = {name: np.ascontiguousarray(value) for name, value in flat.items()}
        architecture = dataclasses.asdict(self.arch)
        description = {
            "version": VERSION,
            "kind": self.arch.kind,
            "architecture": architecture,
            "sha256": _checksum(architecture, tensors),
        }
        return safetensors.numpy.save(tensors, {_KEY: json.dumps(description)})

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        return cls.from_bytes(files.read_bytes(path), str(path))

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> Self:
        """Reads and checks a model file's content. `name` is for messages."""
        description, tensors = _open(data, name)
        arch = catalogue.KINDS[description["kind"]].from_dict(description["architecture"])
        flat = traverse_util.flatten_dict(catalogue.param_shapes(arch), sep="/")
        expected = {f"params/{key}": (value.shape, "f") for key, value in flat.items()}
        expected |= {f"exact/{key}": (shape, "i") for key, shape in KINDS[arch.kind].shapes(arch).items()}
        if {key: (value.shape, value.dtype.kind) for key, value in tensors.items()} != expected:
            raise SicError(f"the model file {name} is damaged: its tensors do not fit its architecture")
        nested = traverse_util.unflatten_dict(tensors, sep="/")
        return cls(arch, nested["params"], traverse_util.flatten_dict(nested.get("exact", {}), sep="/"))


def _open(data: bytes, name: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        # safetensors offers the metadata only of files on disk, and a workdir may be in a bucket.
        (length,) = struct.unpack_from("<Q", data)
        description = json.loads(json.loads(data[8 : 8 + length])["__metadata__"][_KEY])
        newer = description["version"] > VERSION or description["kind"] not in KINDS
    except (struct.error, ValueError, KeyError, TypeError, RecursionError) as error:
        raise SicError(f"{name} is not a sic_jax model file, or its header is damaged") from error
    if newer:
        raise SicError(
            f"the model file {name} is of a newer version or kind, or its header is damaged: upgrade sic_jax"
        )
    try:
        tensors = safetensors.numpy.load(data)
        intact = description["sha256"] == _checksum(dict(description["architecture"]), tensors)
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError):
        intact = False
    if not intact:
        raise SicError(f"the model file {name} is damaged or cut short")
    return description, tensors


def _checksum(architecture: dict[str, Any], tensors: dict[str, np.ndarray]) -> str:
    return _digest(json.dumps(architecture, sort_keys=True), tensors).hex()


def _digest(text: str, tensors: dict[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256(f"{text}\n".encode())
    for name, value in sorted(tensors.items()):
        digest.update(f"{name} {'x'.join(map(str, value.shape))}\n".encode())
        digest.update(np.ascontiguousarray(value, value.dtype.newbyteorder("<")).data)
    return digest.digest()
