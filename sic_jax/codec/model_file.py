"""The model file: safetensors holding float weights, the integer entropy model, and the architecture."""

import dataclasses
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from sic_jax import files
from sic_jax.codec import families
from sic_jax.contracts.family import REGISTERED
from sic_jax.contracts.model import Model, digest, flatten, split_tensors
from sic_jax.errors import SicError

VERSION = 1
IN_WORKDIR = "model.safetensors"
_KEY = "sic_jax"


def to_bytes(model: Model, half: bool = False) -> bytes:
    """`half` rounds the float parameters to float16."""
    tensors = {name: np.asarray(value, order="C") for name, value in model.tensors.items()}
    if half:
        tensors = _converted(tensors, np.float32, np.float16)
    architecture = dataclasses.asdict(model.arch)
    description = {
        "version": VERSION,
        "kind": model.arch.kind,
        "architecture": architecture,
        "sha256": _checksum(architecture, tensors),
    }
    if model.loss_metrics is not None:
        description["loss_metrics"] = model.loss_metrics
    return safetensors.numpy.save(tensors, {_KEY: json.dumps(description)})


def load(path: files.PathLike) -> Model:
    """Opens a model file, or the one that a finished run has left in its workdir."""
    if Path(path).is_dir():
        if not Path(path, IN_WORKDIR).exists():
            advice = f"; for a run that has not finished, `sic export {path} OUT.safetensors` writes one"
            raise SicError(f"the folder {path} has no {IN_WORKDIR}" + advice * Path(path, "config.json").exists())
        path = Path(path, IN_WORKDIR)
    return from_bytes(files.read_bytes(path), str(path))


def earlier_name(fingerprint: bytes) -> str:
    """What a workdir calls a model that a longer run has replaced."""
    return f"model-{fingerprint.hex()}.safetensors"


def earlier(workdir: files.PathLike, fingerprint: bytes) -> Model | None:
    path = Path(workdir, earlier_name(fingerprint))
    return load(path) if path.is_file() else None


def from_bytes(data: bytes, name: str, check_shapes: bool = True) -> Model:
    """Reads and checks a model file's content. `name` is for messages. Checking the shapes imports JAX."""
    description, tensors = _open(data, name)
    arch = families.kind(description["kind"]).architecture.from_dict(description["architecture"])
    if check_shapes:
        networks = families.networks(arch)
        expected = {key: (value.shape, "f") for key, value in flatten(networks.param_shapes(), "params/").items()}
        expected |= {f"exact/{key}": (shape, "i") for key, shape in networks.exact_shapes().items()}
        if {key: (value.shape, value.dtype.kind) for key, value in tensors.items()} != expected:
            if any(each.architecture is type(arch) for family in REGISTERED for each in family.kinds):
                raise SicError(f"the model file {name} does not fit its plugin: give the version that trained it")
            raise SicError(f"the model file {name} is damaged: its tensors do not fit its architecture")
    metrics = description.get("loss_metrics")
    if metrics is not None and not (isinstance(metrics, list) and all(isinstance(each, str) for each in metrics)):
        raise SicError(f"the model file {name} is damaged: its loss_metrics are not a list of names")
    return Model(arch, *split_tensors(tensors), None if metrics is None else tuple(metrics))


def _open(data: bytes, name: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        # safetensors offers the metadata only of files on disk, and a workdir may be in a bucket.
        (length,) = struct.unpack_from("<Q", data)
        description = json.loads(json.loads(data[8 : 8 + length])["__metadata__"][_KEY])
        newer = description["version"] > VERSION
        known = description["kind"] in families.kinds()
    except (struct.error, ValueError, KeyError, TypeError, RecursionError) as error:
        raise SicError(f"{name} is not a sic_jax model file, or its header is damaged") from error
    if newer:
        raise SicError(f"the model file {name} is of a newer version, or its header is damaged: upgrade sic_jax")
    if not known:
        raise SicError(
            f"the model file {name} is of the kind {description['kind']!r}: {families.PLUGIN_ADVICE}. "
            "Otherwise it is of a newer version or kind, or its header is damaged: upgrade sic_jax"
        )
    try:
        tensors = safetensors.numpy.load(data)
        intact = description["sha256"] == _checksum(dict(description["architecture"]), tensors)
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError):
        intact = False
    if not intact:
        raise SicError(f"the model file {name} is damaged or cut short")
    return description, _converted(tensors, np.float16, np.float32)


def _converted(tensors: dict[str, np.ndarray], old: type, new: type) -> dict[str, np.ndarray]:
    return {name: value.astype(new) if value.dtype == old else value for name, value in tensors.items()}


def _checksum(architecture: dict[str, Any], tensors: dict[str, np.ndarray]) -> str:
    return digest(json.dumps(architecture, sort_keys=True), tensors).hex()
