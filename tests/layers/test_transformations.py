"""The layers in someone else's loop, in the form of each kind of device."""

import re

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sic_jax import compilation
from sic_jax.layers.convolution import Conv, UpConv
from sic_jax.layers.dense import Dense
from sic_jax.layers.gdn import Gdn
from sic_jax.layers.gradients import lower_bound
from sic_jax.layers.kernels import convolution, winograd
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.layers.spectral import SpectralConv
from sic_jax.layers.swin import SwinBlock


def network():
    return nn.Sequential(
        [Conv(4, 3), Conv(4, 4, 2, "edge"), Gdn(), SwinBlock(2, 2, 1), UpConv(4, 4), SpectralConv(2, 3), Dense(2)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("target", ["cpu", "gpu", "tpu"])
def test_mapped_gradients_are_those_of_each_example(target, monkeypatch):
    monkeypatch.setattr(winograd, "FEWEST_CHANNELS", 3)
    monkeypatch.setattr(convolution, "_WINOGRAD_AREA", 1)
    x = np.random.default_rng(0).normal(size=(2, 1, 8, 8, 3)).astype(np.float32)
    variables = compilation.on_host(lambda key: network().init(key, x[0]), 0)
    slope = jax.grad(lambda variables, x: jnp.sum(lower_bound(network().apply(variables, x), -1.0) ** 2), (0, 1))

    def both(variables, x):
        return jax.vmap(slope, (None, 0))(variables, x), slope(variables, x[1])

    with tracing_for(target), jax.default_matmul_precision("float32"):
        mapped, single = compilation.jit(both, quick=True)(variables, x)
    assert np.any(single[1])
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a[1], b, rtol=1e-3, atol=1e-3), mapped, single)


def test_an_ensemble_is_initialised_by_vmap_with_or_without_jit():
    def kernel(key):
        return Dense(3).init(key, jnp.zeros((1, 2)))["params"]["kernel"]

    keys = jax.random.split(jax.random.key(0))
    expected = [kernel(key) for key in keys]
    assert not np.array_equal(*expected)
    for mapped in (jax.vmap(kernel), jax.jit(jax.vmap(kernel))):
        np.testing.assert_array_equal(mapped(keys), expected)


@pytest.mark.parametrize("target", ["cpu", "gpu", "tpu"])
def test_in_bfloat16_no_gradient_is_summed_in_bfloat16(target):
    """Such a sum over a feature map is off by half, or more."""
    half = jnp.bfloat16
    layers = nn.Sequential([Conv(4, 3), Gdn(), SwinBlock(2, 2, 1, half), UpConv(4), SpectralConv(2, 3)])
    x = jax.ShapeDtypeStruct((1, 8, 8, 3), half)
    variables = jax.eval_shape(layers.init, jax.random.key(0), x)
    with tracing_for(target):
        slope = jax.jit(jax.grad(lambda *given: layers.apply(*given).astype(jnp.float32).sum()))
        sums = re.findall(r"stablehlo.reduce\(.*stablehlo.add.*", slope.lower(variables, x).as_text())
    assert len(sums) > 10
    assert [line for line in sums if "bf16" in line] == []
