"""A bundled model as one safetensors file: the graphs that decode, their weights, and the sizes that the decoder needs.

`web/src/runtime/model-file.ts` reads it. Keys are spelled as TypeScript spells them.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import onnx
import safetensors.numpy

from sic_jax.coding import bases
from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact.entropy_model import ExactModel
from sic_jax.coding.runtime import graph_file, known_answer, sessions
from sic_jax.coding.runtime.graph_file import Graph
from sic_jax.coding.runtime.tiling import Footprint
from sic_jax.contracts.model import Model
from sic_jax.grids import SCALES, STRIDE
from sic_jax.models.photo import bands, dropped_biases
from sic_jax.models.sic.scheme import SAMPLERS_REACH
from web.export import graphs

# Smaller constants stay in their graph. Shapes must.
_LEAST_SHARED_BYTES = 256


class _Contents:
    def __init__(self) -> None:
        self.tensors: dict[str, np.ndarray] = {}
        self.graphs: dict[str, list[str]] = {}

    def add_graph(self, name: str, graph: Graph, tensors: Mapping[str, np.ndarray]) -> None:
        """Weights are named by their content, so graphs share them. A graph widens those that are stored narrower."""
        model, casts, keys = graphs.optimised(graph, tensors), [], set()
        for weight in model.graph.initializer:
            if (array := onnx.numpy_helper.to_array(weight)).nbytes < _LEAST_SHARED_BYTES:
                continue
            stored, stored_name = _narrowed(array), weight.name
            if stored.dtype != array.dtype:
                stored_name += " as stored"
                casts.append(onnx.helper.make_node("Cast", [stored_name], [weight.name], to=weight.data_type))
            keys.add(key := hashlib.sha256(stored.tobytes()).hexdigest()[:16])
            self.tensors[key] = stored
            weight.CopyFrom(onnx.numpy_helper.from_array(stored, stored_name))
            onnx.external_data_helper.set_external_data(weight, key)
            weight.ClearField("raw_data")
        nodes = [*casts, *model.graph.node]
        del model.graph.node[:]
        model.graph.node.extend(nodes)
        self.tensors[f"graphs/{name}"] = np.frombuffer(model.SerializeToString(), np.uint8)
        self.graphs[name] = sorted(keys)

    def add_graphs(self, model: Model, names: Iterable[str]) -> None:
        for name in names:
            self.add_graph(name, model.graphs[name], model.tensors)


def is_supported(model: Model) -> bool:
    return model.arch.kind in _KINDS


def to_bytes(model: Model) -> bytes:
    contents = _Contents()
    description = _KINDS[model.arch.kind](model, contents)
    metadata = json.dumps({"graphs": contents.graphs, "description": description})
    tensors = {name: np.asarray(tensor, order="C") for name, tensor in contents.tensors.items()}
    return safetensors.numpy.save(tensors, {"sic_jax": metadata})


def _adaptive(model: Model, contents: _Contents) -> dict[str, Any]:
    arch = model.arch
    halves = [f"{half}_half_{channels}" for half in ("first", "second") for channels in sorted(set(arch.channels))]
    # At a realism of 0 the texture adds nothing, but it would still take its time.
    syntheses = ["synthesise", *["synthesise_textured"] * arch.has_generator]
    contents.add_graphs(model, [*halves, "high_bands", *syntheses, *(f"preview_{scale}" for scale in SCALES)])
    contents.tensors["frequencies"] = model.exact["frequencies"]
    variants = list(dropped_biases.variants(model.exact))
    for number, variant in enumerate(variants, 1):
        tensors = model.tensors | {f"exact/{name}": tensor for name, tensor in variant.items()}
        for name in halves:
            contents.add_graph(f"variant {number}/{name}", model.graphs[name], tensors)
    _add_known_answer(contents)
    return {
        "passes": [
            {
                "floors": (step - bands.HEADROOM[:channels]).tolist(),
                "usualShifts": np.ceil(shifts[:channels]).astype(int).tolist(),
            }
            for step, channels, shifts in zip(arch.steps, arch.channels, arch.usual_shifts, strict=True)
        ],
        "firstPasses": arch.first_passes,
        "variants": 1 + len(variants),
        "centroid": bands.CENTROID,
        "wavelet": {"lifts": bases.LIFTS, "lowGain": bases.LOW_GAIN, "footprint": _footprint(arch.wavelet_footprint)},
        "footprints": {1: _footprint(arch.footprint)} | {s: _footprint(arch.preview_footprint(s)) for s in SCALES},
    }


def _sic(model: Model, contents: _Contents) -> dict[str, Any]:
    arch, exact = model.arch, ExactModel(model.arch.entropy, model.exact)
    if arch.centred_z or not arch.magnitudes or arch.hyper_padding != "edge":
        raise NotImplementedError("web/src/sic/ needs magnitudes, edge padding, and a z that is not centred")
    contents.add_graphs(model, ["sample", "synthesise"])
    for name, tensor in model.exact.items():
        # JavaScript's numbers are float64, which holds every bias exactly.
        contents.tensors[f"exact/{name}"] = tensor.astype(np.float64) if tensor.dtype == np.int64 else tensor
    contents.tensors["frequencies"] = exact.y_frequencies
    contents.tensors["scales"] = tables.ladder(np.arange(tables.SCALES)).astype(np.float32)
    return {
        "levels": [
            {
                "channels": [level.channels.start, level.channels.stop],
                "inputs": [level.inputs.start, level.inputs.stop],
                "order": level.order,
                "readsValues": level.reads_values,
            }
            for level in exact.levels
        ],
        "footprint": _footprint(arch.footprint),
        "samplerFootprint": _footprint(Footprint(SAMPLERS_REACH, 1, arch.channels / STRIDE)),
    }


_KINDS: dict[str, Callable[[Model, _Contents], dict[str, Any]]] = {"adaptive": _adaptive, "sic": _sic}


def _add_known_answer(contents: _Contents) -> None:
    """The answers are those of the native runtime, once that has agreed with NumPy."""
    known_answer.check()
    graph = graph_file.load(known_answer.GRAPH)["layers"]
    weights = {f"exact/{name}": tensor for name, tensor in known_answer.weights().items()}
    x = np.random.default_rng(0).integers(0, 256, (1, 4, 6, known_answer.CHANNELS), np.uint8)
    answer, _ = sessions.Sessions(lambda _: graph, weights)("layers", x, np.array(1, np.int32))
    contents.add_graph("known_answer", graph, weights)
    contents.tensors |= {"known_answer/input": x, "known_answer/output": answer}


def _footprint(footprint: Footprint) -> dict[str, float]:
    return {"reach": footprint.reach, "alignment": footprint.alignment, "valuesPerPixel": footprint.values_per_pixel}


def _narrowed(tensor: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        half = tensor.astype(np.float16)
    return half if tensor.dtype == np.float32 and np.array_equal(half, tensor) else tensor
