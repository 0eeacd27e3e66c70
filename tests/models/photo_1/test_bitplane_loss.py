"""The loss against its formula, with a stand-in for the network whose every output is known."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.contracts.objective import Inputs, Weights
from sic_jax.models.photo_1 import objective
from sic_jax.training.settings import Settings
from tests.networks import BITPLANE

LEVELS, AREA = np.array([2, 5]), 32 * 32
PIXELS = np.full((2, 32, 32, 3), 0.5, np.float32)
PER_STEP = (BITPLANE.schedule.known / BITPLANE.schedule.steps)[LEVELS - 1][:, None, None]
COEFFICIENTS = np.random.default_rng(0).normal(3, 40, (2, 4, 4, PER_STEP.shape[-1])).astype(np.float32)
# A weight for each level, so that a level's neighbour has another.
RATE, DISTORTION, LPIPS, SSIMULACRA2 = np.outer([1, 0.5, 30, 0.2], np.arange(1, 7))


class StandIn:
    """Its error is grey, and a tenth of the mean integer. Its bits depend on the coefficients and on `bits`."""

    def __init__(self, arch):
        pass

    def bind(self, variables):
        self.params = variables["params"]
        return self

    def analyse(self, pixels):
        return self.params["coefficients"], None

    def synthesise(self, integers, activity, noise, level):
        return PIXELS + 0.1 * integers.mean(axis=(1, 2, 3), keepdims=True)

    def first_bits(self, coefficients, activity):
        return self.params["bits"] * jnp.abs(coefficients).sum(axis=(1, 2, 3))

    def later_bits(self, coefficients, activity, level):
        return 2 * self.first_bits(coefficients, activity)


def formula(coefficients, integers, bits):
    error = 0.1 * integers.mean(axis=(1, 2, 3))
    rate = jnp.log2(1 + (coefficients * PER_STEP) ** 2 / 0.12).sum(axis=(1, 2, 3)) / (2 * AREA)
    terms = rate, (error**2 + 1e-5) ** 0.2 / 0.2, error**2, jnp.log(jnp.abs(error) + 0.3)
    weighted = sum(w[LEVELS - 1] * t for w, t in zip((RATE, DISTORTION, LPIPS, SSIMULACRA2), terms, strict=True))
    return weighted.mean() + bits * (1 + 5 * 2) * np.abs(COEFFICIENTS).sum() / (2 * AREA)


def test_the_loss_and_its_gradient_follow_the_formula(monkeypatch):
    monkeypatch.setattr(objective, "BitplaneSic", StandIn)
    monkeypatch.setattr(objective, "spread_levels", lambda *_: LEVELS)
    monkeypatch.setattr(objective, "weighted_error", lambda a, b: jnp.abs(a - b).mean(axis=(1, 2, 3)))
    monkeypatch.setattr(objective, "lpips_features", lambda _, x: x)
    monkeypatch.setattr(objective, "lpips_distance", lambda _, a, b: jnp.square(a - b).mean(axis=(1, 2, 3)))
    monkeypatch.setattr(objective.backbones, "load_weights", lambda name: {})
    names = "rate_weights", "distortion_weights", "lpips_weights", "ssimulacra2_weights"
    loss = {name: each.tolist() for name, each in zip(names, (RATE, DISTORTION, LPIPS, SSIMULACRA2), strict=True)}
    settings = Settings.from_dict({"objective": "bitplane", "model": dataclasses.asdict(BITPLANE), "loss": loss})
    (update,) = objective.BitplaneObjective(settings, None).updates
    inputs = Inputs({}, {"lpips": {}}, {"pixels": PIXELS}, 0, jax.random.key(0))

    given = {"coefficients": COEFFICIENTS, "bits": 0.001}
    value, slopes = jax.jit(jax.value_and_grad(lambda params: update.loss(Weights(params), inputs)[0]))(given)
    integers = np.trunc(COEFFICIENTS * PER_STEP)
    wanted, (direct, through, bits) = jax.jit(jax.value_and_grad(formula, (0, 1, 2)))(COEFFICIENTS, integers, 0.001)
    assert np.count_nonzero(integers) > 50
    np.testing.assert_allclose([value, slopes["bits"]], [wanted, bits], rtol=1e-4)
    np.testing.assert_allclose(slopes["coefficients"], direct + through * PER_STEP, rtol=1e-3, atol=1e-8)
