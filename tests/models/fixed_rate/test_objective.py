import types

import jax
import numpy as np
import pytest

from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Weights
from sic_jax.models.fixed_rate.network import Baseline
from sic_jax.training import config, run
from tests.networks import BASELINES


def settings_of(preset, *changes):
    return config.override(config.load(f"regularizer:{preset}").config, [f"--config.{c}" for c in changes])


def test_the_loss_is_compressais():
    objective = run.make_objective(settings_of("tiny", "loss.lmbda=0.01", "regularizer.alpha=0"), None)
    objective._model = types.SimpleNamespace(bind=lambda variables: lambda x, key: (x + 0.2, np.float32([3, 5])))
    inputs = Inputs({}, objective.constants, {"pixels": np.zeros((2, 4, 4, 3), np.float32)}, 0, None)
    assert objective.updates[0].loss(Weights({}), inputs)[0] == pytest.approx(4 / 16 + 0.01 * 51**2)


@pytest.mark.slow
def test_training_adds_noise_of_one_step_in_place_of_rounding():
    class Passing(Baseline):
        def setup(self):
            self.prior = lambda z: 1 + 12 * z**2

        def encode(self, pixels):
            return pixels, pixels

        def predict(self, y_hat, z_hat):
            return [(0 * y_hat, 0 * y_hat + 16 / np.sqrt(2 * np.pi))]  # A latent near 0 costs 4 bits.

        def synthesise(self, y_hat):
            return y_hat

    zeros = np.zeros((1, 50, 50, 4), np.float32)
    y_hat, bits = jax.jit(Passing(BASELINES["hyperprior"]).apply)({}, zeros, jax.random.key(0))
    assert (y_hat.min(), y_hat.mean(), y_hat.max()) == pytest.approx((-0.5, 0, 0.5), abs=0.01)
    assert bits[0] / zeros.size == pytest.approx(4 + 2, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "width"),
    [
        (["loss.lmbda=0.0067"], 128),
        (["loss.lmbda=0.013"], 192),
        (["loss.lmbda=0.013", "loss.wide_from=0"], 128),
        (["loss.lmbda=0.013", "model.width=16", "model.channels=16"], 16),
    ],
)
def test_attention_is_wider_at_the_highest_rate(changes, width):
    settings = settings_of("attention", *changes)
    arch = run.make_objective(settings, None)._arch
    assert (arch.width, arch.channels) == (width, width)
    for start in (arch, settings.model):
        assert run.make_objective(settings, Model(start, {}, {}))._arch == start
