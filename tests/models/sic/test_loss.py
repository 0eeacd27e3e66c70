import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from sic_jax import SicError, compilation
from sic_jax.contracts.model import Model
from sic_jax.entropy import Gaussian, UniformSampler
from sic_jax.entropy.factorized import FactorizedPrior
from sic_jax.losses import terms
from sic_jax.metrics import backbones
from sic_jax.models.sic import loss
from sic_jax.models.sic.loss import level_at, sic_loss
from sic_jax.models.sic.network import Sic
from sic_jax.models.sic.settings import LossSettings
from sic_jax.training import config, run
from tests.networks import AUTHORS, LINEAR, REFINING, random_params

SETTINGS = LossSettings(
    (3.0, 2.0, 1.0), (10.0, 20.0, 30.0), (7.0, 5.0, 4.0), (6.0, 8.0, 9.0),
    alpha=0.3, samples=2, synset_weight=0.7, detail_weight=0.4, balance_steps=2, warmup_steps=3,
)  # fmt: skip
KEY = jax.random.key(1)
RNG = np.random.default_rng(0)
PIXELS = RNG.random((2, 2, 3, 3), np.float32)
MATRICES = {"g_a": (1.5, 3, 8), "h_a": (0.3, 8, 3), "h_s": (0.2, 3, 8), "context": (0.1, 8, 8), "g_s": (0.2, 8, 3)}
PARAMS = {name: RNG.normal(0, std, shape).astype(np.float32) for name, (std, *shape) in MATRICES.items()}
PARAMS["z_medians"] = np.float32([0.3, -0.2, 0.4])
# With no hidden layer, the prior is a logistic distribution.
PARAMS["prior"] = {"matrix_0": np.zeros((3, 1, 1), np.float32), "bias_0": np.float32([[0.1], [0.2], [-0.4]])}


class Matrices(Sic):
    """`Sic` with a matrix for each network, and a latent for each pixel."""

    def setup(self):
        self.prior = FactorizedPrior(3, ())
        self.sampler = UniformSampler()
        self.z_medians = self.get_variable("params", "z_medians")

    def analyse(self, pixels):
        return pixels @ self.get_variable("params", "g_a")

    def summarise(self, y):
        return y @ self.get_variable("params", "h_a")

    def synthesise(self, latents, level):
        return 0.5 + latents @ self.get_variable("params", "g_s")

    def predict(self, y_hat, z_hat):
        mean, scale = z_hat @ self.get_variable("params", "h_s"), jnp.array(2.0)
        return Gaussian(mean + y_hat @ self.get_variable("params", "context"), scale), Gaussian(mean, scale)


def the_papers_loss(p, noise, level, phase):
    """Eqs. 12, 13 and 44 to 49 as the authors' code has them, for `Matrices`. It shares no code with `sic_loss`."""

    def rounded(x):
        return x + jax.lax.stop_gradient(jnp.round(x) - x)

    def bpp(cumulative, x):
        return -jnp.log2(cumulative(x + 0.5) - cumulative(x - 0.5)).sum((0, 1, 2)) / 12

    def logit(prior, z):
        return jax.nn.softplus(prior["matrix_0"][:, 0, 0]) * z + prior["bias_0"][:, 0]

    y = PIXELS @ p["g_a"]
    y_hat, z, medians = rounded(y), y @ p["h_a"], PARAMS["z_medians"]
    hyper = (rounded(z - medians) + medians) @ p["h_s"]
    z_rate = bpp(lambda x: jax.nn.sigmoid(logit(p["prior"], x)), z + noise["z"]).sum()
    by_channel = (bpp(lambda x: norm.cdf(x, hyper + y_hat @ p["context"], 2), v) for v in (y + noise["y"], y_hat))
    noisy, exact = (jnp.stack([rates[:2].sum(), rates[2:6].sum(), rates[6:].sum()]) for rates in by_channel)

    def tradeoff(level, pictures):
        error = jnp.stack(pictures) - PIXELS
        ssimulacra = 0.2 * jnp.log((jnp.exp(error).mean((2, 3, 4)) + 0.3) / 0.3).mean()
        terms = [z_rate + noisy[:level].sum(), (error**2).mean(), (error**4).mean(), ssimulacra]
        return jnp.dot(jnp.array({1: (3, 10, 7, 6), 2: (2, 20, 5, 8), 3: (1, 30, 4, 9)}[level]), jnp.stack(terms))

    sent = (2, 6, 8)[level - 1]
    members = [jnp.concatenate([y_hat[..., :sent], rounded(hyper + u)[..., sent:]], -1) for u in noise["details"]]
    full, *synset = (jnp.clip(0.5 + each @ p["g_s"], 0, 1) for each in (y_hat, *members))
    total = 0.3 * tradeoff(level, synset) + 0.7 * tradeoff(3, [full])
    if phase == "balance":
        return total + noisy.std(ddof=1) - noisy.min()
    total += 0.7 * ((full @ p["g_a"] - y_hat) ** 2).mean() / 3
    for picture, member in zip(synset, members, strict=True):
        errors = (picture @ p["g_a"] - member) ** 2
        total += 0.7 * errors[..., :sent].mean() / 3 + (0.4 * errors[..., sent:].mean() / 3 if level < 3 else 0)
    return total + (64 * exact.std(ddof=1) - 4 * exact[level - 1] if phase == "warm-up" else 0)


def test_the_loss_and_its_gradient_are_the_papers_in_every_phase(monkeypatch):
    monkeypatch.setattr(backbones, "alexnet", lambda weights, pixels: [pixels])
    for name in ("normalised", "unit_length"):
        monkeypatch.setattr(terms, name, lambda same: same)
    monkeypatch.setattr(terms, "lpips_distance", lambda weights, a, b: jnp.mean((a[0] - b[0]) ** 4, axis=(-3, -2, -1)))
    monkeypatch.setattr(terms.ssimulacra, "weighted_error", lambda a, b: jnp.mean(jnp.exp(b - a), axis=(1, 2, 3)))

    monkeypatch.setattr(backbones, "load_weights", lambda name: {})
    constants = loss.loss_constants(SETTINGS, 3)

    def ours(params, step):
        value, found, out = sic_loss(Matrices(AUTHORS), SETTINGS, params, constants, PIXELS, step, KEY)
        return value, (found["level"], out.pictures)

    def uniform(key, channels, limit):
        return jax.random.uniform(key, (2, 2, 3, channels), minval=-limit, maxval=limit)

    y_key, z_key, detail_key = jax.random.split(KEY, 3)
    details = [uniform(key, 8, 2) for key in jax.random.split(detail_key, 3)[:2]]
    noise = {"y": uniform(y_key, 8, 0.5), "z": uniform(z_key, 3, 0.5), "details": details}
    ours = compilation.jit(jax.value_and_grad(ours, has_aux=True), quick=True)
    theirs = compilation.jit(jax.value_and_grad(the_papers_loss), quick=True, static_argnums=(2, 3))
    for step, level, phase in ((1, 3, "balance"), (2, 3, "warm-up"), (4, 1, "warm-up"), (5, 3, "main"), (6, 2, "main")):
        (value, (found_level, pictures)), slope = jax.device_get(ours(PARAMS, step))
        expected, expected_slope = jax.device_get(theirs(PARAMS, noise, level, phase))
        assert (found_level, value) == (level, pytest.approx(expected, rel=1e-4))
        assert 0.1 < np.isin(pictures, (0, 1)).mean() < 0.9
        # The medians are drawn towards the prior's, and nothing else moves them.
        median = -PARAMS["prior"]["bias_0"][:, 0] / np.log(2)
        np.testing.assert_array_equal(np.sign(slope["z_medians"]), np.sign(PARAMS["z_medians"] - median))
        expected_slope["z_medians"] = slope["z_medians"]
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=2e-3, atol=2e-3), slope, expected_slope)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arch", "unused"),
    [
        (AUTHORS, "ssimulacra2_weights"),
        (dataclasses.replace(LINEAR, sampler="gaussian"), "lpips_weights"),
        (REFINING, "lpips_weights"),
    ],
    ids=["authors", "linear", "refining"],
)
def test_gradients_reach_every_parameter(arch, unused):
    params, pixels = random_params(arch), np.random.default_rng(0).random((2, 32, 48, 3), np.float32)
    settings = dataclasses.replace(SETTINGS, **{unused: (0.0,)})
    slope = jax.grad(lambda p, weights, step: sic_loss(Sic(arch), settings, p, weights, pixels, step, KEY)[0])
    grads = compilation.jit(slope, quick=True)(params, loss.loss_constants(settings, arch.levels), 7)
    for path, grad in jax.tree.leaves_with_path(jax.device_get(grads)):
        assert np.isfinite(grad).all(), path
        assert grad.any(), path


@pytest.mark.parametrize(
    ("preset", "flags", "metrics"),
    [
        ("small", [], ("psnr", "ssimulacra2")),
        ("tiny", [], ("psnr", "ssimulacra2")),
        ("small", ["--config.loss.lpips_weights=0.5,1"], ("lpips", "psnr", "ssimulacra2")),
        ("sic_1", [], ("diversity", "lpips", "psnr")),
        ("mini", [], ("lpips", "psnr")),
        ("paper", [], ("lpips", "psnr")),
    ],
)
def test_only_a_loss_with_lpips_needs_its_weights(preset, flags, metrics, monkeypatch):
    asked = []
    monkeypatch.setattr(backbones, "load_weights", asked.append)
    settings = config.override(config.load(f"sic:{preset}").config, flags)
    parent = Model(settings.model, {}, {})
    tuning = config.override(config.load(f"sic_gan:{preset}").config, flags)
    assert run.make_objective(settings, None).loss_metrics == metrics
    assert run.make_objective(tuning, parent).loss_metrics == metrics
    assert asked == ["alexnet"] * 2 * ("lpips" in metrics)


def test_likeness_needs_two_samples():
    with pytest.raises(SicError, match=r"set loss\.samples to 2"):
        loss.loss_constants(LossSettings(likeness_weights=(1.0,)), 16)


def test_mixed_levels_give_each_picture_its_own_and_every_level_its_share():
    mixed = dataclasses.replace(SETTINGS, mixed_levels=True)
    levels = np.array([loss.picture_levels(step, 8, mixed, 4) for step in range(2, 10)])
    assert levels[:2].tolist() == [[8, 6, 4, 2], [7, 5, 3, 1]]
    assert np.bincount(levels.ravel()).tolist() == [0] + [4] * 8
    assert loss.picture_levels(3, 8, SETTINGS, 4).tolist() == [7] * 4


@pytest.mark.slow
def test_the_true_rate_has_the_rounded_value_and_the_noisy_slope():
    net, y = Matrices(AUTHORS).bind({"params": PARAMS}), PIXELS @ PARAMS["g_a"]
    z = y @ PARAMS["h_a"]

    def bits(noisy, rates):
        return jnp.sum(rates(noisy, z, np.round(y), np.round(z)).level_bits)

    value, slope = jax.value_and_grad(bits)(y + 0.3, net.true_rates)
    np.testing.assert_allclose(value, bits(np.round(y), net.rates), rtol=1e-5)
    np.testing.assert_allclose(slope, jax.grad(bits)(y + 0.3, net.rates), rtol=1e-5)


def test_levels_cycle_downwards_after_balancing():
    assert level_at(np.arange(9), 3, SETTINGS).tolist() == [3, 3, 3, 2, 1, 3, 2, 1, 3]


def test_default_weights_are_table_1_with_its_labels_corrected():
    np.testing.assert_allclose(
        [LossSettings().weights(16)[name][[0, 7, 15]] for name in ("rate", "mse", "lpips")],
        [[2 ** (45 / 8), 8, 1], [128, 1024, 2048], [2 ** (39 / 8), 16, 8]],
        rtol=1e-6,
    )


def test_short_weight_lists_are_stretched():
    weights = LossSettings((2.0,), (1.0, 4.0), (0.0,)).weights(3)
    np.testing.assert_allclose([weights["rate"], weights["mse"], weights["lpips"]], [[2, 2, 2], [1, 2, 4], [0, 0, 0]])
