"""Turns another program's checkpoint into a model, through the family that recognises it."""

import io
import re
from collections.abc import Mapping

import safetensors
import safetensors.numpy

from sic_jax.codec import families
from sic_jax.contracts.importer import State
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.metrics import torch_file

_WRAPPERS = re.compile(r"^(module\.|_orig_mod\.)+")  # From DataParallel and torch.compile.


def convert(state: State, name: str) -> Model:
    """The model with a state dictionary's weights. `name` is for messages."""
    state, importers = {_WRAPPERS.sub("", key): value for key, value in state.items()}, families.importers()
    for importer in importers:
        if importer.recognises(state):
            return importer.convert(state, name)
    raise SicError(f"{name} is not a checkpoint of {', or of '.join(each.reads for each in importers)}")


def read_checkpoint(data: bytes, name: str) -> State:
    """The tensors of a PyTorch or safetensors file. No code in the file is run."""
    if data[8:9] == b"{":
        try:
            return safetensors.numpy.load(data)
        except (safetensors.SafetensorError, KeyError, TypeError) as error:
            raise SicError(f"{name} cannot be read as safetensors: {error}") from error
    if not data.startswith((b"PK", b"\x80")):
        raise SicError(f"{name} is neither a PyTorch checkpoint nor a safetensors file")
    try:
        return torch_file.read(data, name)
    except SicError as error:
        return _read_with_torch(data, name, str(error))


def _read_with_torch(data: bytes, name: str, problem: str) -> State:
    """For a file that is more than a plain state dictionary, such as one with an optimiser's state."""
    try:
        import torch
    except ImportError as error:
        advice = "if it holds more than a state dictionary, it needs the `torch` extra: pip install torch"
        raise SicError(f"{' '.join(problem.split())}; {advice}") from error
    try:
        found = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception as error:  # The unpickler raises many kinds of error, some with pages of advice.
        raise SicError(f"{name} is damaged, or holds Python objects besides weights, which are not loaded") from error
    for key in ("model_state_dict", "state_dict", "network"):
        if isinstance(found, Mapping) and key in found:
            found = found[key]
    if not isinstance(found, Mapping):
        raise SicError(f"{name} holds no state dictionary")
    return {str(key): value.detach().float().numpy() for key, value in found.items() if torch.is_tensor(value)}
