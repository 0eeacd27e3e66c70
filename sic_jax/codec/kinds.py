"""How each kind of model is exported and run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sic_jax.codec import bitplane_scheme, exact_model
from sic_jax.codec.conditional_schemes import LabelScheme, SegmentationScheme, export_label, label_shapes
from sic_jax.codec.fixed_point import Tensors
from sic_jax.codec.quantisation import quantise_entropy_model
from sic_jax.codec.scheme import Scheme
from sic_jax.codec.transform_schemes import BaselineScheme, SicScheme
from sic_jax.errors import SicError
from sic_jax.models.architecture import Params


class Kind(NamedTuple):
    """Each function takes the architecture first."""

    scheme: Callable[[Any, Params, Tensors], Scheme]
    export: Callable[[Any, Params], dict[str, np.ndarray]]  # The integer tensors that fix the symbols.
    shapes: Callable[[Any], dict[str, tuple[int, ...]]]  # Of those tensors.


def _quantise(arch: Any, params: Params) -> dict[str, np.ndarray]:
    return quantise_entropy_model(arch.entropy, params)


def _shapes(arch: Any) -> dict[str, tuple[int, ...]]:
    return exact_model.tensor_shapes(arch.entropy)


def _no_scheme(arch: Any, params: Params, tensors: Tensors) -> Scheme:
    raise SicError("this model is a classifier or a segmenter, not a codec; it is for `sic eval --judge`")


KINDS = {
    "sic": Kind(SicScheme, _quantise, _shapes),
    "bitplane": Kind(bitplane_scheme.BitplaneScheme, bitplane_scheme.export, bitplane_scheme.tensor_shapes),
    "baseline": Kind(BaselineScheme, _quantise, _shapes),
    "label": Kind(LabelScheme, export_label, label_shapes),
    "segmentation": Kind(SegmentationScheme, lambda arch, p: _quantise(arch, p["codec"]["params"]), _shapes),
    "judge": Kind(_no_scheme, lambda arch, params: {}, lambda arch: {}),
}
