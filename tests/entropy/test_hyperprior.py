"""The public entropy model, as someone's own training loop uses it."""

import dataclasses

import flax.linen as nn
import jax
import numpy as np
import pytest

from sic_jax import SicError, compilation, entropy
from sic_jax.codec import families
from sic_jax.entropy import context
from sic_jax.models.sic.network import Sic
from tests.networks import LINEAR, random_params

Y = np.random.default_rng(0).normal(0, 2, (2, 24, 28, 6)).astype(np.float32)


@pytest.mark.parametrize("order", [None, "raster", "checkerboard"])
def test_real_bytes_match_the_estimate(order):
    model = entropy.Hyperprior(channels=6, width=4, context=order)
    params = compilation.on_host(lambda key: model.init(key, Y), 0)["params"]
    y_hat, bits = compilation.jit(model.apply, quick=True)({"params": params}, Y)
    coder = model.coder(params)
    chunks = coder.compress(Y[0])
    np.testing.assert_array_equal(coder.decompress(chunks, (24, 28)), y_hat[0])
    assert 8 * sum(map(len, chunks)) == pytest.approx(float(bits[0]), rel=0.02)


@pytest.mark.slow
def test_it_works_under_vmap_and_grad():
    model, y = entropy.Hyperprior(channels=6, width=4, context="checkerboard"), Y[:, None, :5, :6]
    variables = compilation.on_host(lambda key: model.init(key, y[0]), 0)
    slope = jax.grad(lambda y, key: model.apply(variables, y, key).bits.sum())
    slopes = compilation.jit(jax.vmap(slope), quick=True)(y, jax.random.split(jax.random.key(0)))
    assert np.mean(np.sign(slopes) == np.sign(y)) > 0.8


@pytest.mark.parametrize(
    "edit",
    [
        lambda patch: patch.setattr(context.nn, "leaky_relu", lambda x, slope: nn.tanh(x)),
        lambda patch: patch.setattr(context, "own_taps", lambda order, side: np.indices((5, 5)).sum(0) % 2 > 0),
    ],
    ids=["activation", "mask"],
)
def test_export_refuses_an_edit_that_the_integers_lack(edit, monkeypatch):
    class Edited(Sic):
        pass

    params = random_params(LINEAR)
    edit(monkeypatch)
    with pytest.raises(SicError, match="of the latents otherwise"):
        Edited(LINEAR).export(params, np.exp(params["linear"]["log_spread"]))


def test_the_fingerprint_covers_the_order_and_the_distribution():
    changes = [{}, {"context": "checkerboard"}, {"context": "channels"}, {"logistic": True}]
    # With no context, every order has the same weights.
    params = dict(random_params(LINEAR))
    params |= {name: jax.tree.map(np.zeros_like, params[name]) for name in ("context", "magnitude_context")}
    models = [families.networks(dataclasses.replace(LINEAR, **change)).export(params) for change in changes]
    assert len({model.fingerprint for model in models}) == len(changes)
