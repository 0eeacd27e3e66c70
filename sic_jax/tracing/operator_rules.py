"""The ONNX nodes for each function that `layers.kernels.targets.operator` marks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sic_jax.tracing.builder import CHANNELS_FIRST, CHANNELS_LAST, Builder, Value
from sic_jax.tracing.step import Step, rule

# The channels in a block of ONNX Runtime's own layout, with AVX-512.
_BLOCK = 16


@rule
def _convolve_bytes(graph: Builder, step: Step, stride: int, **_: Any) -> str:
    """ONNX Runtime runs this with its channels last, and then drops the transpositions.

    Up to 1.28, its kernel for a constant input zero point ignores a bias that is not constant. So unless the bias is
    one, that zero is computed from the size of the graph's first input.
    """
    x, kernel, bias, scales = step.plain()
    one, zero = graph.constant(1, np.float32), graph.constant(0, np.uint8)
    if not step.inputs[2].fixed:
        zero = graph.cast(graph.node("Less", graph.node("Size", "input_0"), graph.constant(0)), np.uint8)
    if step.inputs[2].dtype != np.int32:
        bias = graph.cast(bias, np.int32)
    kernel = graph.cast(graph.node("Transpose", kernel, perm=(3, 2, 0, 1)), np.int8)
    source = graph.node("Transpose", x, perm=CHANNELS_FIRST), one, zero
    weights = kernel, scales, graph.constant(np.zeros(step.output.shape[-1]), np.int8)
    inputs = *source, *weights, one, graph.constant(0, np.uint8), bias
    return graph.node("Transpose", graph.node("QLinearConv", *inputs, strides=(stride, stride)), perm=CHANNELS_LAST)


@rule
def _row_of(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Gather", *step.plain())


@rule
def _picked(graph: Builder, step: Step, channels: Sequence[int], **_: Any) -> str:
    return graph.node("Gather", step.channels_first(), graph.constant(channels), axis=1)


@rule
def _cell_means(graph: Builder, step: Step, side: int, **_: Any) -> str:
    return graph.node("AveragePool", step.channels_first(), kernel_shape=(side, side), strides=(side, side))


@rule
def _shuffled(graph: Builder, step: Step, factor: int, **_: Any) -> str:
    """Two transpositions that ONNX Runtime has quick kernels for. It would do one that has both effects slowly."""
    (batch, height, width, _), row = step.inputs[0].shape, step.inputs[0].shape[3] // factor
    planes = graph.reshape(graph.laid_out(step.inputs[0], True), (batch, factor, row, height, width))
    rows = graph.reshape(graph.node("Transpose", planes, perm=(0, 3, 1, 2, 4)), (batch * height * factor, row, width))
    return graph.reshape(graph.node("Transpose", rows, perm=(0, 2, 1)), step.output.shape)


@rule
def _repeat_edges(graph: Builder, step: Step, margins: Any, **_: Any) -> str:
    (x,) = step.alike()
    before, after = zip(*step.ordered([(0, 0), *margins, (0, 0)]), strict=True)
    return graph.node("Pad", x, graph.sizes(before + after), mode="edge")


@rule
def _scaled(graph: Builder, step: Step, **_: Any) -> str:
    (batch, height, width, _), coarse = step.output.shape, step.inputs[1]
    gains, factor, channels = graph.laid_out(coarse, True), int(height // coarse.shape[1]), coarse.shape[3]
    if channels % _BLOCK == 0:
        gains = _blocked(graph, gains, channels)
    if factor > 1:
        how = {"mode": "nearest", "coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
        gains = graph.node("Resize", gains, "", graph.constant([1, 1, factor, factor], np.float32), **how)
    graph.note_shape(Value(gains, (batch, height, width, channels), coarse.dtype, nchw=True))
    return graph.node("Mul", step.channels_first(), gains)


@rule
def _rectify(graph: Builder, step: Step, slope: float, **_: Any) -> str:
    (x,) = step.alike()
    return x if slope == 1 else graph.node("LeakyRelu", x, alpha=float(slope)) if slope else graph.node("Relu", x)


@rule
def _clip(graph: Builder, step: Step, low: float, high: float, **_: Any) -> str:
    (x,), channels = step.alike(), step.output.shape[-1]
    after_product = (producer := graph.producer(x)) is not None and producer.op_type == "Mul"
    if step.nchw and channels % _BLOCK == 0 and (after_product or graph.is_read(x)):
        x = _blocked(graph, x, channels)
    return graph.node("Clip", x, *(graph.constant(bound, step.output.dtype) for bound in (low, high)))


@rule
def _gelu(graph: Builder, step: Step, approximate: bool, **_: Any) -> str:
    return graph.node("Gelu", *step.alike(), approximate="tanh" if approximate else "none")


@rule
def _softmax(graph: Builder, step: Step, **_: Any) -> str:
    return graph.node("Softmax", *step.plain(), axis=-1)


@rule
def _normalise(graph: Builder, step: Step, epsilon: float, **_: Any) -> str:
    return graph.node("LayerNormalization", *step.plain(), epsilon=epsilon)


def _blocked(graph: Builder, x: str, channels: int) -> str:
    """A copy of a map that comes from a convolution.

    On x86, ONNX Runtime convolves in a layout with blocks of channels. A map stays in that through sums, products
    and enlarging, and through a clip only if that can join a convolution. Leaving it and coming back costs two copies.
    """
    return graph.node("Conv", x, graph.constant(np.ones((channels, 1, 1, 1)), np.float32), group=channels)
