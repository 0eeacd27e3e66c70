"""A CPU cannot run cuDNN's kernel. XLA's form of the same function stands in for it, or the call is only lowered."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax._src.cudnn import fused_attention_stablehlo as cudnn

from sic_jax import SicWarning, compilation
from sic_jax.layers.kernels import attention, fused_attention
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.layers.swin import SwinStage


def through_xla(scale, *arrays):
    return jax.nn.dot_product_attention(*map(jnp.float32, arrays), scale=scale).astype(arrays[0].dtype)


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(fused_attention, "_REPEATS", 2)


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setattr(fused_attention, "_has_card", lambda: True)
    yield
    fused_attention._agrees.cache_clear()


def gradient_of_a_stage(dtype):
    """Lowered for CUDA, for 3 pictures of 4 windows, of 36 tokens and 2 heads."""
    layer, x = SwinStage(depth=2, heads=2, window=6, dtype=dtype), jax.ShapeDtypeStruct((3, 12, 12, 10), dtype)
    variables = jax.eval_shape(layer.init, jax.random.key(0), x)
    with tracing_for("gpu"):
        traced = jax.jit(jax.value_and_grad(lambda *given: layer.apply(*given).sum())).trace(variables, x)
    return traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "masked"), [(8, False), (5, True), (24, True)])
def test_masks_in_channels_and_padded_heads_give_the_plain_result_and_gradients(depth, masked, monkeypatch):
    monkeypatch.setattr(fused_attention, "_kernel", through_xla)
    assert 0 < fused_attention.largest_error((16, 2, depth), masked, attention.plain) < 0.01


def test_a_card_calls_cudnn_and_makes_no_array_of_weights(card, monkeypatch):
    monkeypatch.setattr(fused_attention, "_agrees", functools.cache(lambda *case: True))
    monkeypatch.setattr(cudnn, "check_cudnn_version", lambda: 91200)
    text = gradient_of_a_stage(jnp.bfloat16)
    assert len(re.findall(r"custom_call @\S*fmhaScaleBiasSoftmaxBackward", text)) == 2
    assert "12x2x36x36x" not in text
    text = gradient_of_a_stage(jnp.float32)
    assert "fmha" not in text and "12x2x36x36x" in text


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["absent", "no gradient for the bias"])
def test_a_kernel_that_is_absent_or_wrong_is_named_and_not_used(fault, card, monkeypatch):
    def wrong(scale, *arrays):
        return through_xla(scale, *arrays[:3], jax.lax.stop_gradient(arrays[3]))

    if fault != "absent":
        monkeypatch.setattr(fused_attention, "_kernel", wrong)
    with pytest.warns(SicWarning, match="not detected" if fault == "absent" else "relative error is 1"):
        assert "12x2x36x36x" in gradient_of_a_stage(jnp.bfloat16)


@pytest.mark.slow
def test_a_kernel_that_passes_its_trial_is_used(card, monkeypatch):
    monkeypatch.setattr(fused_attention, "_kernel", through_xla)
    query = jnp.zeros((3, 16, 2, 8), jnp.bfloat16)
    assert jax.jit(lambda query: int(fused_attention.suits(query, True, attention.plain)))(query)


def test_each_mapped_example_has_its_own_gradient_of_the_bias(monkeypatch):
    monkeypatch.setattr(fused_attention, "_kernel", through_xla)
    rng = np.random.default_rng(0)
    x, bias, labels = rng.normal(size=(2, 3, 4, 2, 8)), rng.normal(size=(2, 4, 4)), rng.integers(2, size=(3, 4))

    def slopes(form):
        slope = jax.grad(lambda bias, x: jnp.sum(form(x, x[::-1], x, bias, labels) ** 2))
        return compilation.jit(jax.vmap(slope, (None, 0)), quick=True)(bias, x)

    np.testing.assert_allclose(slopes(fused_attention.attend), slopes(attention.plain), atol=1e-3)


def test_without_the_kernel_a_card_keeps_no_weights_for_the_gradient():
    layer, x = SwinStage(depth=1, heads=2, window=4), jnp.zeros((3, 8, 8, 10))
    variables = jax.eval_shape(layer.init, jax.random.key(0), x)

    def kept(target):
        with tracing_for(target):
            back = jax.eval_shape(lambda *given: jax.vjp(layer.apply, *given)[1], variables, x)
        return [leaf.shape for leaf in jax.tree.leaves(back)]

    assert (12, 2, 16, 16) in kept("cpu")
    assert (12, 2, 16, 16) not in kept("gpu")
