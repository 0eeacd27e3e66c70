"""Converts the checkpoint of a CompressAI `mbt2018-mean`, `mbt2018` or `cheng2020-attn` into a model."""

import re
from typing import Any

import numpy as np
from flax import traverse_util

from sic_jax.contracts.importer import Importer, State
from sic_jax.contracts.model import Model
from sic_jax.entropy.quantisation import quantise_entropy_model
from sic_jax.errors import SicError
from sic_jax.models.fixed_rate.architecture import BaselineArchitecture
from sic_jax.models.fixed_rate.network import BaselineNetworks

_KNOWN = "mbt2018-mean, mbt2018 or cheng2020-attn"
_QUANTILES = "entropy_bottleneck.quantiles"
_OLD_NAMES = (
    (r"\.downsample\.", ".skip."),
    (r"(?<=^entropy_bottleneck\.)_(biases\.|bias)(?=\d$)", "biases."),
    (r"(?<=^entropy_bottleneck\.)_(matrices\.|matrix)(?=\d$)", "matrices."),
    (r"(?<=^entropy_bottleneck\.)_(factors\.|factor)(?=\d$)", "factors."),
)
# Constants, and the tables of CompressAI's own coder.
_BUFFERS = re.compile(
    r"gaussian_conditional\.|_reparam\.|\.mask$|^entropy_bottleneck\.(target|_offset|_quantized_cdf|_cdf_length|lik)"
)
# From CompressAI's names to ours, in order. It counts activations as layers where we do not.
_NAMES: tuple[tuple[str, Any], ...] = (
    (r"^entropy_bottleneck\.matrices\.", "prior.matrix_"),
    (r"^entropy_bottleneck\.biases\.", "prior.bias_"),
    (r"^entropy_bottleneck\.factors\.", "prior.factor_"),
    (r"^context_prediction", "context"),
    (r"^entropy_parameters", "parameters_0"),
    (r"(^h_a|^h_s|^parameters_0|\.conv)\.(\d+)", lambda found: f"{found[1]}.layer_{int(found[2]) // 2}"),
    (r"^(g_a|g_s)\.", r"\1.layer_"),
    (r"\.conv_a\.(\d)(\.conv)?", r".trunk_\1"),
    (r"\.conv_b\.(\d)(\.conv)?", r".gate_\1"),
    (r"\.(conv1|subpel_conv)\.", ".first."),
    (r"\.conv2?\.", ".second."),
    (r"\.upsample\.", ".skip."),
    (r"\.igdn\.", ".gdn."),
    (r"\.weight$", ".kernel"),
)
# The convolution before a pixel shuffle is the first of a sequence of two.
_SHUFFLED = re.compile(r"(\.subpel_conv|\.upsample|^g_s\.\d|^h_s\.\d)\.0(?=\.(weight|bias)$)")


def _convert(state: State, name: str) -> Model:
    """The model with a state dictionary's weights. Its family and sizes follow from their names and shapes."""
    renamed = {_substituted(key, _OLD_NAMES): value for key, value in state.items()}
    weights = {key: np.asarray(value, np.float32) for key, value in renamed.items() if not _BUFFERS.search(key)}
    try:
        arch = _architecture(weights)
        medians = weights.pop(_QUANTILES).reshape(arch.width, 3)[:, 1].astype(np.float64)
        flat = dict(_translated(key, value) for key, value in weights.items())
    except (KeyError, ValueError, IndexError, SicError) as error:
        raise SicError(f"{name} is not a checkpoint of CompressAI's {_KNOWN}") from error
    expected = {
        key: leaf.shape
        for key, leaf in traverse_util.flatten_dict(BaselineNetworks(arch).param_shapes(), sep=".").items()
    }
    wrong = sorted(set(expected.items()) ^ {(key, value.shape) for key, value in flat.items()})
    if wrong:
        raise SicError(f"{name} is not a checkpoint of CompressAI's {_KNOWN}: it differs in {wrong[0][0]}")
    if not all(np.isfinite(value).all() for value in (medians, *flat.values())):
        raise SicError(f"the weights in {name} are not all finite")
    params = traverse_util.unflatten_dict(flat, sep=".")
    return Model(arch, params, quantise_entropy_model(arch.entropy, params, medians))


def _architecture(weights: State) -> BaselineArchitecture:
    if "g_a.0.conv1.weight" in weights:
        width = len(weights["g_a.0.conv1.weight"])
        return BaselineArchitecture("attention", width, width)
    family = "autoregressive" if "context_prediction.weight" in weights else "hyperprior"
    return BaselineArchitecture(family, len(weights["g_a.0.weight"]), len(weights["g_a.6.weight"]))


def _translated(key: str, value: np.ndarray) -> tuple[str, np.ndarray]:
    key, shuffled = _SHUFFLED.subn(r"\1", key)
    if shuffled:  # PyTorch orders a block by channel, row and column.
        value = value.reshape(-1, 4, *value.shape[1:]).swapaxes(0, 1).reshape(value.shape)
    key = _substituted(key, _NAMES)
    if key.startswith(("prior.bias", "prior.factor")):
        value = value[..., 0]
    elif key.endswith(".gamma"):
        value = value.T
    elif key.startswith("parameters_0") and key.endswith(".kernel"):
        value = value[:, :, 0, 0].T
    elif key.endswith(".kernel"):
        transposed = key.startswith(("g_s", "h_s")) and value.shape[-1] == 5
        value = value.transpose(2, 3, 0, 1) if transposed else value.transpose(2, 3, 1, 0)
    return key, np.ascontiguousarray(value)


def _substituted(key: str, rules: tuple[tuple[str, Any], ...]) -> str:
    for pattern, replacement in rules:
        key = re.sub(pattern, replacement, key)
    return key


IMPORTER = Importer(f"CompressAI's {_KNOWN}", lambda state: any(key.startswith("g_a.0.") for key in state), _convert)
