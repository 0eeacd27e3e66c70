"""The trained models that ship in the package. One that was released is never removed, so its files stay readable."""

import dataclasses
import functools
from pathlib import Path

from sic_jax import files
from sic_jax.codec import model_file
from sic_jax.coding.runtime import graph_file
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError

PREFIX = "bundled"
_FOLDER = Path(__file__).parent / "weights"
DEFAULT = "photo-2"
# Each model's fingerprint by its name, from the oldest to the newest.
FINGERPRINTS = {"photo-1": "b0d304237e0fa08c", "photo-2": "e0a760c31f9c69ec", "sic-1": "0b7afb46d77d9dcf"}
# For those whose files do not say.
_LOSS_METRICS = {"photo-1": ("lpips", "psnr")}


def names_one(spec: str) -> bool:
    """Whether a model's name is `bundled` or `bundled:NAME`, and not a path."""
    return spec.partition(":")[0] == PREFIX


def load(spec: str = PREFIX) -> Model:
    """Opens `bundled:NAME`, or the default for `bundled`."""
    name = spec.partition(":")[2] or DEFAULT
    if name not in FINGERPRINTS:
        raise SicError(f"there is no bundled model {name!r}: choose from {', '.join(FINGERPRINTS)}")
    return _load(name)


def newest(kind: str | None) -> Model | None:
    return next((model for model in map(_load, reversed(FINGERPRINTS)) if model.arch.kind == kind), None)


def find(fingerprint: bytes) -> Model | None:
    """The newest model that decodes files with this fingerprint."""
    return next((_load(name) for name, known in reversed(FINGERPRINTS.items()) if known == fingerprint.hex()), None)


def graph_path(name: str) -> Path:
    return _FOLDER / f"{name}.graphs"


@functools.cache
def _load(name: str) -> Model:
    path = _FOLDER / f"{name}.safetensors"
    model = model_file.from_bytes(files.read_bytes(path), str(path), check_shapes=False)
    metrics = model.loss_metrics or _LOSS_METRICS[name]
    return dataclasses.replace(model, loss_metrics=metrics, graphs=graph_file.load(graph_path(name)))
