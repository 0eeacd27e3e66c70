"""Each rewritten convolution against XLA's own strided or transposed one."""

import jax
import numpy as np
import pytest

from sic_jax import compilation
from sic_jax.layers.kernels import convolution, winograd
from sic_jax.layers.kernels.targets import tracing_for

RNG = np.random.default_rng(0)
AXES = ("NHWC", "HWIO", "NHWC")


def arrays(*shapes):
    return [RNG.standard_normal(shape, np.float32) for shape in shapes]


@pytest.mark.parametrize(("size", "channels"), [(1, 3), (3, 3), (3, 20), (4, 3), (5, 3), (5, 20)])
def test_stride_two(size, channels):
    x, kernel = arrays((2, 7, 10, channels), (size, size, channels, 2))
    expected = jax.lax.conv_general_dilated(
        x, kernel, (2, 2), [((size - 1) // 2, size // 2)] * 2, dimension_numbers=AXES
    )
    found = compilation.jit(lambda *inputs: convolution.convolve(*inputs, 2), quick=True)(x, kernel)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("padding", ["constant", "edge"])
def test_a_convolution_with_few_outputs(padding, monkeypatch):
    monkeypatch.setattr(convolution, "_plain", None)
    x, kernel = arrays((2, 7, 10, 18), (3, 3, 18, 2))
    padded = np.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)), padding)
    expected = jax.lax.conv_general_dilated(padded, kernel, (1, 1), "VALID", dimension_numbers=AXES)
    found = compilation.jit(lambda *inputs: convolution.convolve(*inputs, 1, padding), quick=True)(x, kernel)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(("size", "outputs"), [(4, 3), (5, 3), (5, 20)])
def test_a_transposed_convolution_stamps_its_kernel(size, outputs):
    x, kernel = arrays((3, 4, 2), (size, size, 2, outputs))
    stamped, start = np.zeros((6 + size, 8 + size, outputs)), (size - 1) // 2
    for row, column in np.ndindex(3, 4):
        stamped[2 * row : 2 * row + size, 2 * column : 2 * column + size] += x[row, column] @ kernel
    found = compilation.jit(convolution.convolve_transposed, quick=True)(x[None], kernel)
    np.testing.assert_allclose(found[0], stamped[start : start + 6, start : start + 8], atol=1e-5)


@pytest.mark.parametrize(("size", "stride"), [(3, 1), (5, 2)])
def test_winograds_method_and_its_gradients(size, stride, monkeypatch):
    monkeypatch.setattr(winograd, "FEWEST_CHANNELS", 1)
    monkeypatch.setattr(convolution, "_WINOGRAD_AREA", 1)
    monkeypatch.setattr(convolution, "_plain", None)
    x, kernel, slope = arrays((2, 8, 16, 3), (size, size, 3, 5), (2, 8 // stride, 16 // stride, 5))

    def run(function):
        out, back = jax.vjp(function, x, kernel)
        return out, *back(slope)

    def plain(x, kernel):
        return jax.lax.conv_general_dilated(x, kernel, (stride,) * 2, [(size // 2,) * 2] * 2, dimension_numbers=AXES)

    found = compilation.jit(lambda: run(lambda *inputs: convolution.convolve(*inputs, stride)), quick=True)()
    for ours, theirs in zip(found, run(plain), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-4)


@pytest.mark.parametrize("padding", ["constant", "edge"])
@pytest.mark.parametrize(("target", "precision"), [("gpu", None), ("tpu", "float32")])
def test_the_forms_for_accelerators_agree_with_those_for_a_cpu(target, precision, padding):
    x, *kernels = arrays((2, 5, 6, 3), *((size, size, 3, 2) for size in (3, 4, 5)))

    def traced():
        def every_form(x):
            plain = [convolution.convolve(x, kernel, stride, padding) for kernel in kernels for stride in (1, 2)]
            return plain + [convolution.convolve_transposed(x, kernel, padding) for kernel in kernels[1:]]

        return compilation.jit(every_form, quick=True).lower(x)

    with tracing_for(target), jax.default_matmul_precision(precision):
        lowered = traced()
    # A TPU's compiler stalls on convolutions in full precision.
    assert ("stablehlo.convolution" in lowered.as_text()) == (target == "gpu")
    for ours, theirs in zip(lowered.compile()(x), traced().compile()(x), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_gradient_penalty_through_a_four_by_four_convolution():
    x, kernel = arrays((2, 4, 6, 2), (4, 4, 2, 3))

    def slopes(function):
        def penalty(kernel):
            return (jax.grad(lambda x: jax.numpy.tanh(0.2 * function(x, kernel)).sum())(x) ** 2).sum()

        return compilation.jit(jax.grad(penalty), quick=True)(kernel)

    expected = slopes(lambda x, k: jax.lax.conv_general_dilated(x, k, (2, 2), [(1, 1)] * 2, dimension_numbers=AXES))
    np.testing.assert_allclose(slopes(lambda x, k: convolution.convolve(x, k, 2)), expected, atol=1e-4)
