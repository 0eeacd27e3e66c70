"""Every kind of model that a model file can hold."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from sic_jax import compilation
from sic_jax.models import baseline, bitplane, conditional, judge, label_codec, segmentation_codec, sic
from sic_jax.models.architecture import Architecture, Params, SicArchitecture

_INITS: dict[type[Architecture], Callable[[Any, jax.Array], Params]] = {
    SicArchitecture: sic.init,
    bitplane.BitplaneArchitecture: bitplane.init,
    baseline.BaselineArchitecture: baseline.init,
    label_codec.LabelArchitecture: conditional.init,
    segmentation_codec.SegmentationArchitecture: segmentation_codec.init,
    judge.JudgeArchitecture: judge.init,
}
KINDS = {architecture.kind: architecture for architecture in _INITS}


def init_params(arch: Architecture, seed: int) -> Params:
    """Random parameters, as NumPy arrays."""
    return on_host(functools.partial(_INITS[type(arch)], arch), seed)


@functools.cache
def param_shapes(arch: Architecture) -> Params:
    """The parameters' shapes and types, without their values."""
    return jax.eval_shape(lambda: _INITS[type(arch)](arch, jax.random.key(0)))


def on_host(init: Callable[[jax.Array], Any], seed: int) -> Any:
    """Runs a function that draws weights from a key, and returns NumPy arrays."""
    return jax.device_get(compilation.jit(init, quick=True)(jax.random.key(seed)))
