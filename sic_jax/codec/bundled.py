"""The trained models that ship in the package. One that was released is never removed, so its files stay readable."""

import functools
from pathlib import Path

from sic_jax.codec.model_file import Model
from sic_jax.errors import SicError

PREFIX = "bundled"
_FOLDER = Path(__file__).parent / "weights"
# Each model's fingerprint by its name. The last one compresses.
FINGERPRINTS = {"photo-1": "b0d304237e0fa08c"}


def names_one(spec: str) -> bool:
    """Whether a model's name is `bundled` or `bundled:NAME`, and not a path."""
    return spec.partition(":")[0] == PREFIX


def load(spec: str = PREFIX) -> Model:
    """Opens `bundled:NAME`, or the newest model for `bundled`."""
    name = spec.partition(":")[2] or list(FINGERPRINTS)[-1]
    if name not in FINGERPRINTS:
        raise SicError(f"there is no bundled model {name!r}: choose from {', '.join(FINGERPRINTS)}")
    return _load(name)


def find(fingerprint: bytes) -> Model | None:
    """The newest model that decodes files with this fingerprint."""
    return next((_load(name) for name, known in reversed(FINGERPRINTS.items()) if known == fingerprint.hex()), None)


@functools.cache
def _load(name: str) -> Model:
    return Model.load(_FOLDER / f"{name}.safetensors")
