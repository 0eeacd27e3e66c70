"""Turns another program's checkpoint into a model, through the family that recognises it."""

import collections
import re

import safetensors
import safetensors.numpy

from sic_jax.codec import families
from sic_jax.contracts.importer import State
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.metrics import torch_file

_WRAPPERS = re.compile(r"^(module\.|_orig_mod\.)+")  # From DataParallel and torch.compile.
_USUAL_KEYS = {"state_dict", "model_state_dict", "model", "net", "network", "module", "_orig_mod"}
_DEEPEST_KEY = 8


def convert(state: State, name: str) -> Model:
    """The model with a state dictionary's weights. `name` is for messages."""
    state, importers = {_WRAPPERS.sub("", key): value for key, value in state.items()}, families.importers()
    for importer in importers:
        if importer.recognises(state):
            return importer.convert(state, name)
    raise SicError(f"{name} is not a checkpoint of {', or of '.join(each.reads for each in importers)}")


def read_checkpoint(data: bytes, name: str, key: str | None = None) -> State:
    """A model's tensors, wherever a PyTorch or safetensors file keeps them. No code in the file is run.

    Of several models it takes the one under `key`, or else the only one under a usual key, such as "state_dict".
    """
    tensors = _tensors(data, name)
    models = _models(tensors)
    if not models:
        return tensors
    if key is None:
        chosen = [each for each in models if _USUAL_KEYS.issuperset(filter(None, each.split(".")))] or list(models)
    else:
        chosen = [each for each in models if f"{each}.".startswith(f"{key}.")]
    if len(chosen) != 1:
        raise SicError(f"{name} holds models under {', '.join(map(repr, models))}; choose one with --key")
    return models[chosen[0]]


def _tensors(data: bytes, name: str) -> State:
    if data[8:9] == b"{":
        try:
            return safetensors.numpy.load(data)
        except (safetensors.SafetensorError, KeyError, TypeError) as error:
            raise SicError(f"{name} cannot be read as safetensors: {error}") from error
    if not data.startswith((b"PK", b"\x80")):
        raise SicError(f"{name} is neither a PyTorch checkpoint nor a safetensors file")
    return torch_file.read(data, name)


def _models(tensors: State) -> dict[str, State]:
    """Each state that an importer recognises, by the dotted key that it lies under."""
    below: dict[str, State] = collections.defaultdict(dict)
    for key, value in tensors.items():
        parts = key.split(".", _DEEPEST_KEY)
        for depth in range(len(parts)):
            below[".".join(parts[:depth])][".".join(parts[depth:])] = value
    importers = families.importers()
    return {key: state for key, state in below.items() if any(each.recognises(state) for each in importers)}
