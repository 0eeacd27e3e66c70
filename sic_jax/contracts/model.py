"""A trained model, in memory."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.contracts.architecture import Params


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """`exact` is stored, never derived again, since deriving it involves floats."""

    arch: Any  # An `Architecture`.
    params: Params
    exact: dict[str, np.ndarray]
    loss_metrics: tuple[str, ...] | None = None  # The evaluator's metrics that it was trained on, if that is known.
    graphs: Mapping[str, Graph] = dataclasses.field(default_factory=dict)  # Only a bundled model comes with them.

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """Eight bytes that identify everything between a file's bytes and its latents.

        That is the exact tensors. A codec that has none may use any of its weights, so then all of them count.
        """
        if self.exact or not self.arch.codes:
            return digest(getattr(self.arch, "hyper_padding", ""), self.exact)[:8]
        return digest(f"{self.arch.kind} {json.dumps(dataclasses.asdict(self.arch), sort_keys=True)}", self.tensors)[:8]

    @functools.cached_property
    def tensors(self) -> dict[str, np.ndarray]:
        """Every array, by its name in the model file."""
        return flatten({"params": self.params, "exact": self.exact})


def flatten(tree: Params, prefix: str = "") -> dict[str, Any]:
    """Nested dictionaries as one, whose keys are joined by slashes."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}/") if isinstance(value, dict) else {prefix + key: value}
    return flat


def split_tensors(tensors: dict[str, Any]) -> tuple[Params, dict[str, Any]]:
    """The `params` and `exact` that `Model.tensors` joined."""
    nested: Params = {"params": {}}
    for name, value in tensors.items():
        *folders, last = name.split("/")
        functools.reduce(lambda node, key: node.setdefault(key, {}), folders, nested)[last] = value
    return nested["params"], flatten(nested.get("exact", {}))


def digest(text: str, tensors: dict[str, np.ndarray]) -> bytes:
    """As docs/reference/format.md defines it."""
    found = hashlib.sha256(f"{text}\n".encode())
    for name, value in sorted(tensors.items()):
        found.update(f"{name} {'x'.join(map(str, value.shape))}\n".encode())
        found.update(np.ascontiguousarray(value, value.dtype.newbyteorder("<")).data)
    return found.digest()
