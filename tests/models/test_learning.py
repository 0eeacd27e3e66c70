"""A short training makes each objective better than its start, on a batch that it has not seen.

Each run has the sizes of one that another test makes, so its steps come from the compilation cache.
"""

import contextlib
import dataclasses

import jax
import pytest

from sic_jax.contracts.model import Model
from sic_jax.training import config, run
from sic_jax.training.inputs import open_data
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer
from tests.networks import random_params


class Run:
    def __init__(self, spec, parent=None):
        settings = config.override(config.load(spec).config, [])
        self._trainer = Trainer(run.make_objective(settings, parent), settings, Layout())
        self._data, self._size = open_data(settings), settings.batch_size
        self._state, self._taken = self._trainer.initial_state(self._data), 1
        with self._batches(0) as batches:
            self._unseen = next(batches)

    def _batches(self, first):
        return contextlib.closing(self._data.batches(first, self._size, range(self._size)))

    def measure(self, step):
        """What a step would log, with the same batch and noise each time."""
        copy = jax.tree.map(lambda x: x.copy(), self._state)
        return {name: float(value) for name, value in self._trainer.step(copy, self._unseen, step)[1].items()}

    def train(self, step, count, frozen=""):
        """The logs before and after `count` steps of the stage that `step` is in."""
        objective, before = self._trainer.objective, self.measure(step)
        updates = objective.updates
        objective.updates = [_stopped(update) if update.network == frozen else update for update in updates]
        with self._batches(self._taken) as batches:
            for _ in range(count):
                self._state, _ = self._trainer.step(self._state, next(batches), step)
        objective.updates, self._taken = updates, self._taken + count
        return before, self.measure(step)


def _stopped(update):
    return dataclasses.replace(update, optimizer=dataclasses.replace(update.optimizer, learning_rate=0.0))


@pytest.fixture(scope="module")
def untrained():
    """Random weights. SIC's `tiny` would itself start from principal components, which a few steps cannot improve."""
    arch = config.override(config.load("sic:tiny").config, []).model
    return Model(arch, random_params(arch), {})


@pytest.mark.slow
def test_sic_lowers_its_error_and_its_rate(untrained):
    before, after = Run("sic:tiny", untrained).train(step=6, count=10)
    assert after["mse"] < 0.98 * before["mse"]
    assert after["bpp_estimate"] < 0.95 * before["bpp_estimate"]


@pytest.mark.slow
def test_the_gan_stage_trains_its_discriminator_and_the_synthesis(untrained):
    stage = Run("sic_gan:tiny", untrained)
    before, after = stage.train(step=3, count=6, frozen="generator")
    gaps = [each["discriminator/real_logit"] - each["discriminator/fake_logit"] for each in (before, after)]
    assert gaps[1] > max(gaps[0], 0)
    before, after = stage.train(step=3, count=4, frozen="discriminator")
    assert after["loss"] < before["loss"]
    assert after["mse"] < before["mse"]


@pytest.mark.slow
def test_a_one_rate_codec_and_its_source_model_learn():
    stage = Run("regularizer:tiny")
    before, after = stage.train(step=0, count=20, frozen="codec")
    assert after["source_model/loss"] < 0.9 * before["source_model/loss"]
    before, after = stage.train(step=0, count=40)
    assert after["mse"] < 0.5 * before["mse"]


@pytest.mark.slow
@pytest.mark.parametrize("task", ["mnist", "segmentation"])
def test_each_stage_of_a_conditional_codec_learns(task):
    stages = Run(f"conditional_{task}:tiny")
    before, after = stages.train(step=0, count=60)
    assert after["mse"] < 0.7 * before["mse"]
    before, after = stages.train(step=15, count=30, frozen="generator")
    if task == "mnist":
        assert after["discriminator/wasserstein"] > max(before["discriminator/wasserstein"], 0) + 0.5
    else:
        assert all(after[f"discriminator/{kind}"] < 0.9 * before[f"discriminator/{kind}"] for kind in ("real", "fake"))
    before, after = stages.train(step=15, count=30, frozen="discriminator")
    if task == "mnist":
        assert after["discriminator/wasserstein"] < 0.9 * before["discriminator/wasserstein"]
    else:
        assert after["adversarial"] < before["adversarial"]
        assert after["discriminator/fake"] > before["discriminator/fake"]
