"""The networks that some files were really coded with (docs/reference/format.md).

Up to ONNX Runtime 1.28, a layer lost its bias if it suited the processor's quickest kernel. Releases that ran so wrote
files under those other networks, and nothing in such a file says so.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sic_jax.coding.exact.fixed_point import Tensors
from sic_jax.models.photo.bands import GIVEN

# Whether a layer with that window, inputs and outputs lost its bias.
_PROCESSORS: dict[str, Callable[[int, int, int], bool]] = {
    "x86 with AVX2": lambda window, inputs, outputs: inputs % 4 == 0 and outputs >= 16 and outputs % 8 == 0,
    "x86 with AVX-512": lambda window, inputs, outputs: inputs % 4 == 0 and outputs >= 16 and outputs % 4 == 0,
    "ARM with dot products": lambda window, inputs, outputs: window > 1 and inputs >= 64 and outputs % 16 == 0,
    "ARM without": lambda window, inputs, outputs: window > 1 and inputs >= 64 and outputs % 8 == 0,
}


def variants(tensors: Tensors) -> Iterator[dict[str, np.ndarray]]:
    """The tensors with zeros for those biases, once for each different result."""
    layers = [name.removesuffix("/weight") for name in tensors if name.endswith("/weight")]
    shapes = [[_shape(tensors, layer, int(channels)) for channels in tensors["channels"]] for layer in layers]
    kept = (tuple(tuple(not drops(*shape) for shape in each) for each in shapes) for drops in _PROCESSORS.values())
    for masks in dict.fromkeys(kept):
        if not np.all(masks):
            biases = zip((f"{layer}/bias" for layer in layers), np.array(masks)[..., None], strict=True)
            yield {**tensors, **{name: tensors[name] * mask for name, mask in biases}}


def _shape(tensors: Tensors, layer: str, channels: int) -> tuple[int, int, int]:
    """A pass uses only as much of a first or last layer as it has channels."""
    *window, inputs, outputs = tensors[f"{layer}/weight"].shape
    if layer in ("policy_input", "flags_input"):
        inputs = min(inputs, GIVEN + channels)
    if layer in ("policy_zero", "policy_known", "flags_output"):
        outputs = channels
    return max(window, default=1), inputs, outputs
