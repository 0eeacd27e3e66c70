import dataclasses

import jax
import numpy as np
import pytest
from scipy.stats import norm

from sic_jax import compilation, metrics
from sic_jax.families.sic.loss import level_at, sic_loss
from sic_jax.families.sic.network import Sic
from sic_jax.families.sic.settings import LossSettings
from sic_jax.metrics import backbones
from tests.networks import LINEAR, PLAIN, random_params

SETTINGS = LossSettings(
    (3.0, 2.0, 1.0), (10.0, 20.0, 30.0), (7.0, 5.0, 4.0),
    alpha=0.3, samples=2, synset_weight=0.7, detail_weight=0.4, balance_steps=2, warmup_steps=3,
)  # fmt: skip
PIXELS = np.random.default_rng(0).random((2, 32, 48, 3), np.float32)
KEY = jax.random.key(1)


def loss_function(arch):
    return lambda params, weights, step: sic_loss(Sic(arch), SETTINGS, params, weights, PIXELS, step, KEY)[0]


def loss_in_numpy(run, level, phase):
    """Eqs. 12, 13 and 44 to 49. Only the networks, LPIPS and the random numbers are borrowed."""
    y_key, z_key, detail_key = jax.random.split(KEY, 3)
    y, z = run("encode", PIXELS)
    (mean, scale), (detail_mean, _) = run("predict", np.round(y), np.round(z))

    def uniform(key, like, limit):
        return np.float64(jax.random.uniform(key, like.shape, minval=-limit, maxval=limit))

    def bpp(likelihood):
        return -np.log2(np.maximum(likelihood, 1e-9)).sum() / (2 * 32 * 48)

    distance, scale = -np.abs(y + uniform(y_key, y, 0.5) - mean), np.maximum(scale, 0.11)
    likelihood = norm.cdf((distance + 0.5) / scale) - norm.cdf((distance - 0.5) / scale)
    rates = np.array([bpp(part) for part in np.split(likelihood, [2, 6], axis=-1)])
    lower, upper = (1 / (1 + np.exp(-run(prior_logits, z + uniform(z_key, z, 0.5) + half))) for half in (-0.5, 0.5))

    def tradeoff(level, pictures):
        mse = np.mean([np.mean((picture - PIXELS) ** 2) for picture in pictures])
        lpips = np.mean([metrics.lpips(picture, PIXELS) for picture in pictures])
        weights = {1: (3, 10, 7), 2: (2, 20, 5), 3: (1, 30, 4)}[level]
        return np.dot(weights, [bpp(upper - lower) + rates[:level].sum(), mse, lpips])

    sent, y_hat = (2, 6, 8)[level - 1], np.round(y)
    details = [np.round(detail_mean + uniform(key, y, 2)) for key in jax.random.split(detail_key, 3)[:2]]
    members = [np.concatenate([y_hat[..., :sent], each[..., sent:]], axis=-1) for each in details]
    synset, full = [run("synthesise", each, level) for each in members], run("synthesise", y_hat, 3)
    errors = (np.array([run("analyse", picture) for picture in synset]) - members) ** 2
    constraints = 0.7 * (errors[..., :sent].mean() + np.mean((run("analyse", full) - y_hat) ** 2))
    constraints += 0.4 * errors[..., sent:].mean() if level < 3 else 0
    std = rates.std(ddof=1)
    constraints += {"balance": std - rates.min(), "warm-up": 64 * std - 4 * rates[level - 1], "main": 0}[phase]
    return 0.3 * tradeoff(level, synset) + 0.7 * tradeoff(3, [full]) + constraints


def prior_logits(network, z):
    return network.prior.logits(z)


def test_loss_equals_an_independent_computation_in_every_phase():
    params, weights = random_params(PLAIN), backbones.load_weights("alexnet")
    loss = compilation.jit(loss_function(PLAIN), quick=True)
    apply = compilation.jit(
        lambda method, *x: Sic(PLAIN).apply({"params": params}, *x, method=method),
        quick=True,
        static_argnums=0,
    )

    def run(method, *inputs):
        return jax.tree.map(np.float64, apply(method, *inputs))

    for step, level, phase in (
        (1, 3, "balance"),
        (2, 3, "warm-up"),
        (4, 1, "warm-up"),
        (5, 3, "main"),
        (6, 2, "main"),
    ):
        assert loss(params, weights, step) == pytest.approx(loss_in_numpy(run, level, phase), rel=1e-4)


@pytest.mark.parametrize("arch", [PLAIN, dataclasses.replace(LINEAR, sampler="gaussian")], ids=["plain", "linear"])
def test_gradients_reach_every_parameter(arch):
    params = random_params(dataclasses.replace(arch, sampler="uniform"))
    grads = compilation.jit(jax.grad(loss_function(arch)), quick=True)(params, backbones.load_weights("alexnet"), 7)
    for path, grad in jax.tree.leaves_with_path(jax.device_get(grads)):
        assert np.isfinite(grad).all(), path
        assert grad.any(), path


def test_levels_cycle_downwards_after_balancing():
    assert level_at(np.arange(9), 3, SETTINGS).tolist() == [3, 3, 3, 2, 1, 3, 2, 1, 3]


def test_default_weights_are_table_1_with_its_labels_corrected():
    np.testing.assert_allclose(
        LossSettings().weights(16)[:, [0, 7, 15]],
        [[2 ** (45 / 8), 8, 1], [128, 1024, 2048], [2 ** (39 / 8), 16, 8]],
        rtol=1e-6,
    )


def test_short_weight_lists_are_stretched():
    np.testing.assert_allclose(LossSettings((2.0,), (1.0, 4.0), (0.0,)).weights(3), [[2, 2, 2], [1, 2, 4], [0, 0, 0]])
