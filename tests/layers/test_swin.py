import jax
import numpy as np
import pytest
from scipy.special import softmax

from sic_jax import compilation
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.layers.swin import SwinBlock


def attention_by_definition(params, x, heads, window, shift):
    """Each token attends to the tokens in its cell of the shifted grid. No padding, rolling or masks."""
    qkv = (x @ params["qkv"]["kernel"] + params["qkv"]["bias"]).reshape(*x.shape[:2], 3, heads, -1)
    bias = params["position_bias"].reshape(2 * window - 1, 2 * window - 1, heads)
    places, out = np.array(list(np.ndindex(x.shape[:2]))), np.zeros_like(x)
    for place in places:
        others = places[((places - shift) // window == (place - shift) // window).all(1)]
        query, (_, keys, values) = qkv[tuple(place)][0], qkv[tuple(others.T)].swapaxes(0, 1)
        logits = (keys * query).sum(-1) / np.sqrt(query.shape[-1]) + bias[tuple((place - others + window - 1).T)]
        out[tuple(place)] = (softmax(logits, axis=0)[..., None] * values).sum(0).ravel()
    return out @ params["projection"]["kernel"] + params["projection"]["bias"]


def block_by_definition(params, x, *sizes):
    def norm(name, x):
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-5)
        return x * params[name]["scale"] + params[name]["bias"]

    x = x + attention_by_definition(params["attention"], norm("attention_norm", x), *sizes)
    hidden = norm("mlp_norm", x) @ params["expand"]["kernel"] + params["expand"]["bias"]
    hidden *= (1 + np.tanh(np.sqrt(2 / np.pi) * (hidden + 0.044715 * hidden**3))) / 2
    return x + hidden @ params["contract"]["kernel"] + params["contract"]["bias"]


@pytest.mark.parametrize(("size", "shift"), [((8, 8), 0), ((8, 12), 2), ((7, 5), 2), ((5, 3), 0), ((1, 1), 2)])
def test_a_block_matches_its_definition(size, shift):
    rng, layer = np.random.default_rng(0), SwinBlock(heads=2, window=4, shift=shift)
    x = rng.normal(size=(2, *size, 6)).astype(np.float32)
    variables = jax.tree.map(lambda s: rng.normal(0, 0.5, s.shape), jax.eval_shape(layer.init, jax.random.key(0), x))
    expected = [block_by_definition(variables["params"], each, 2, 4, shift) for each in x]
    np.testing.assert_allclose(jax.jit(layer.apply)(variables, x), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "shift", "precision", "error"),
    [((8, 16), 0, "float32", 1e-5), ((7, 11), 2, "float32", 1e-5), ((8, 8), 2, None, 0.02)],
)
def test_the_form_for_a_tpu_has_the_same_results_and_gradients(size, shift, precision, error):
    """At the default precision it stores factors in bfloat16, as a TPU would round them anyway."""
    rng, layer = np.random.default_rng(0), SwinBlock(heads=2, window=4, shift=shift, exact_gelu=True)
    x, slope = rng.normal(size=(2, 2, *size, 6)).astype(np.float32)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda s: rng.normal(0, 0.5, s.shape).astype(np.float32), shapes)

    def results():
        def both(variables, x):
            out, back = jax.vjp(layer.apply, variables, x)
            return jax.tree.leaves((out, back(slope)))

        return compilation.jit(both, quick=True)(variables, x)

    with tracing_for("tpu"), jax.default_matmul_precision(precision):
        found = results()
    errors = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, results(), strict=True)]
    assert 0 < max(errors) < error
