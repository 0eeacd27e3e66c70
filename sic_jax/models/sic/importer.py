"""Converts a checkpoint of the SIC authors' own PyTorch network into a model."""

import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flax import traverse_util

from sic_jax.contracts.importer import Importer, State
from sic_jax.contracts.model import Model, flatten
from sic_jax.errors import SicError
from sic_jax.models.sic.architecture import AUTHORS_CONVENTIONS, SicArchitecture
from sic_jax.models.sic.network import SicNetworks

PUBLISHED = SicArchitecture.from_dict(AUTHORS_CONVENTIONS)

# A checkpoint also holds the weights of their metrics, and constants.
_CODEC = re.compile(r"(ga|gs|ha|hs|entropy_bottleneck|context_model|entropy_parameters)\.")
_CONSTANT = re.compile(r"\.(relative_position_index|attn_mask|mask|target|bound|_offset|_quantized_cdf|_cdf_length)$")
_NEWER_PRIOR_NAMES = {"matrices.": "_matrix", "biases.": "_bias", "factors.": "_factor"}
# From our names to theirs, in order. They count activations as layers.
_NAMES: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    (r"^z_medians$", "entropy_bottleneck/quantiles"),
    (r"^prior/(\w+)_", r"entropy_bottleneck/_\1"),
    (r"^context", "context_model/layer"),
    (r"^parameters_\d+/layer_(\d)", lambda found: f"entropy_parameters/layer/{2 * int(found[1])}"),
    (r"^h_(.)/layer_(\d)", lambda found: f"h{found[1]}/{2 * int(found[2])}"),
    (r"^g_(.)", r"g\1"),
    (r"embedding_norm", "patch_embed/norm"),
    (r"embedding", "patch_embed/proj"),
    (r"output_norm", "norm"),
    (r"output", "outconv"),
    (r"merge_norm_(\d)", r"layers/\1/downsample/norm"),
    (r"merge_(\d)", r"layers/\1/downsample/reduction"),
    (r"split_norm_(\d)", r"layers/\1/upsample/norm"),
    (r"split_(\d)", r"layers/\1/upsample/increment"),
    (r"stage_(\d)/block_", r"layers/\1/blocks/"),
    (r"attention_norm", "norm1"),
    (r"mlp_norm", "norm2"),
    (r"attention", "attn"),
    (r"projection", "proj"),
    (r"position_bias", "relative_position_bias_table"),
    (r"expand", "mlp/fc1"),
    (r"contract", "mlp/fc2"),
    (r"(kernel|scale)$", "weight"),
    (r"/", "."),
)


class _Source(NamedTuple):
    """The tensor of theirs that one of our parameters comes from."""

    name: str
    shape: tuple[int, ...]
    rearranged: Callable[[np.ndarray], np.ndarray]


def _convert(state: State, name: str) -> Model:
    networks = SicNetworks(PUBLISHED)
    sources = {path: _source(path, leaf.shape) for path, leaf in flatten(networks.param_shapes()).items()}
    weights = {_older(key): value for key, value in state.items() if _CODEC.match(key) and not _CONSTANT.search(key)}
    if problem := _misfit(weights, {source.name: source.shape for source in sources.values()}):
        raise SicError(f"{name} does not fit the SIC authors' published network: {problem}")
    flat = {
        path: np.ascontiguousarray(source.rearranged(weights[source.name]), np.float32)
        for path, source in sources.items()
    }
    model = networks.export(traverse_util.unflatten_dict(flat, sep="/"))
    return dataclasses.replace(model, loss_metrics=("lpips", "psnr"))


def _older(key: str) -> str:
    """The prior is CompressAI's, which has renamed its tensors since their checkpoints were made."""
    return re.sub(r"(?<=^entropy_bottleneck\.)[a-z]+\.", lambda found: _NEWER_PRIOR_NAMES.get(found[0], found[0]), key)


def _misfit(weights: State, shapes: dict[str, tuple[int, ...]]) -> str | None:
    for key, value in weights.items():
        if key not in shapes:
            return f"that has no tensor {key!r}"
        if value.shape != shapes[key]:
            return f"{key} has the shape {list(value.shape)}, not {list(shapes[key])}"
        if not np.isfinite(value).all():
            return f"{key} is not all finite"
    return next((f"it lacks {key}" for key in shapes if key not in weights), None)


def _source(path: str, shape: tuple[int, ...]) -> _Source:
    """For our parameter of that path and shape. PyTorch puts a layer's outputs first, and we put them last."""
    name = path
    for pattern, replacement in _NAMES:
        name = re.sub(pattern, replacement, name)
    if path == "z_medians":
        return _Source(name, (*shape, 1, 3), lambda x: x[:, 0, 1])
    if path.startswith("prior/"):
        return _Source(name, (*shape, 1)[:3], lambda x: x.reshape(shape))
    if found := re.match(r"parameters_(\d+)", path):  # One grouped 1×1 convolution serves all levels.
        level, outputs = int(found[1]), shape[-1]
        theirs = (PUBLISHED.levels * outputs, *((shape[0], 1, 1) if len(shape) == 2 else ()))
        return _Source(name, theirs, lambda x: x[level * outputs :][:outputs].reshape(shape[::-1]).T)
    if path == "g_a/embedding/kernel":
        patch = PUBLISHED.patch
        return _Source(name, (shape[1], 3, patch, patch), lambda x: x.transpose(2, 3, 1, 0).reshape(shape))
    if path.startswith("g_a/merge"):  # They join a 2×2 block column by column.
        return _Source(name, shape[::-1], lambda x: x.T.reshape(2, 2, -1).swapaxes(0, 1).reshape(shape))
    if len(shape) == 4:
        size, _, inputs, outputs = shape
        if not path.startswith("h_s/"):
            return _Source(name, (outputs, inputs, size, size), lambda x: x.transpose(2, 3, 1, 0))
        # All three are transposed convolutions. At stride 1, that is a plain one with its taps reversed.
        order = -1 if size == 3 else 1
        return _Source(name, (inputs, outputs, size, size), lambda x: x.transpose(2, 3, 0, 1)[::order, ::order])
    if path.endswith("/kernel"):
        return _Source(name, shape[::-1], np.transpose)
    return _Source(name, shape, lambda x: x)


IMPORTER = Importer(
    "the SIC authors' network", lambda state: any(key.startswith(("ga.", "gs.")) for key in state), _convert
)
