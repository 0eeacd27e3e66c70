"""Eqs. 14 to 16, with a discriminator whose logits can be worked out by hand."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sic_jax import SicError, compilation
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Inputs, Weights
from sic_jax.layers.spectral import STATISTICS
from sic_jax.models.sic import gan_objective
from sic_jax.training import config, run
from tests.networks import PLAIN, REFINING, random_params

# The original is 0.9 throughout, two samples are 0.1 and 0.2, and the full reconstruction is 0.6.
REAL = np.full((1, 2, 2, 3), 0.9, np.float32)
FAKES = np.float32([0.1, 0.2, 0.6]).reshape(1, 3, 1, 1, 1) + 0 * REAL[:, None]
LATENTS = np.ones((1, 3, 1, 1, 8), np.float32)
LEVEL, STEP = 1, 2


def probability(pixel, level):
    """D's belief that a picture is real. Levels 1 and 3 have 2 and 8 channels."""
    return 1 / (1 + np.exp(-(4 * pixel - 0.25 * {1: 2, 3: 8}[level] + 0.1 * level)))


@pytest.fixture
def objective():
    def apply(variables, pictures, latents, level, mutable):
        return 4 * jnp.mean(pictures, axis=-1) - 0.25 * jnp.sum(latents) + 0.1 * level, {STATISTICS: {}}

    flags = ["loss.alpha=0.3", "gan.weight=0.5", "loss.lpips_weights=0", "loss.ssimulacra2_weights=2,3,5"]
    settings = config.override(config.load("sic_gan:tiny").config, [f"--config.{flag}" for flag in flags])
    objective = run.make_objective(settings, Model(PLAIN, random_params(PLAIN), {}))
    objective._discriminator = types.SimpleNamespace(apply=apply)
    return objective


def test_the_discriminator_calls_originals_real_and_reconstructions_fake(objective):
    batch = {"real": REAL, "fakes": FAKES, "condition": LATENTS[:, -1]}
    loss, _ = objective.updates[1].loss(Weights({}), Inputs({}, objective.constants, batch, STEP, None))
    at_level = -np.log(probability(0.9, LEVEL)) - np.log(1 - probability(np.array([0.1, 0.2]), LEVEL)).mean()
    at_top = -np.log(probability(0.9, 3)) - np.log(1 - probability(0.6, 3))
    assert loss == pytest.approx(0.3 * at_level + 0.7 * at_top, rel=1e-5)


@pytest.mark.slow
def test_the_generator_gains_by_being_called_real(objective, monkeypatch):
    def first_stage(model, settings, params, *others):
        pictures = FAKES + params["g_s"]["shift"]
        return 11.0, {"level": LEVEL}, types.SimpleNamespace(pictures=pictures, y_hat=LATENTS[:, -1])

    def loss(shift):
        inputs = Inputs({"discriminator": Weights({})}, objective.constants, {"pixels": REAL}, STEP, None)
        return objective.updates[0].loss(Weights({"shift": shift}), inputs)[0]

    monkeypatch.setattr(gan_objective, "sic_loss", first_stage)
    value, slope = jax.value_and_grad(loss)(0.0)
    at_level, at_top = -np.log(probability(np.array([0.1, 0.2]), LEVEL)).mean(), -np.log(probability(0.6, 3))
    assert value == pytest.approx(11 + 0.5 * (0.3 * 2 * at_level + 0.7 * 5 * at_top), rel=1e-5)
    assert slope < 0


def test_a_learned_sampler_is_tuned_and_the_encoder_is_not():
    parent = Model(REFINING, random_params(REFINING), {})
    objective = run.make_objective(config.override(config.load("sic_gan:tiny").config, []), parent)
    moved = jax.tree.map(lambda x: x + 1, objective.initial_weights(None)["generator"])
    tuned = objective.export({"generator": moved}, 1).params
    same = jax.tree.map(np.array_equal, tuned, parent.params)
    assert {name for name in same if not any(jax.tree.leaves(same[name]))} == {"g_s", "sampler"}
    assert {name for name in same if not all(jax.tree.leaves(same[name]))} == {"g_s", "sampler"}


def on_features(*keys):
    flags = [f"--config.{key}" for key in ("gan.on_features=true", *keys)]
    settings = config.override(config.load("sic_gan:tiny").config, flags)
    return run.make_objective(settings, Model(PLAIN, random_params(PLAIN), {}))


@pytest.mark.parametrize("keys", [(), ("loss.resnet_weights=1", "gan.widths=8,8")])
def test_judging_features_needs_their_network_and_a_width_for_each_map(keys):
    with pytest.raises(SicError, match=r"needs loss\.resnet_weights above 0, and four gan\.widths"):
        on_features(*keys)


@pytest.mark.slow
def test_both_the_statistics_and_the_judge_of_features_reach_the_decoder():
    keys = "ssimulacra2_weights=1e-9", "synset_weight=0", "detail_weight=0", "mse_weights=0", "resnet_weights=1"
    objective = on_features(*(f"loss.{key}" for key in keys), "loss.off_grid=true")
    weights, (generator, discriminator) = objective.initial_weights(None), objective.updates
    batch = {"pixels": np.random.default_rng(0).random((2, 32, 48, 3), np.float32)}

    def step(weights, constants):
        inputs = Inputs(weights, constants, batch, jnp.array(STEP), jax.random.key(0))
        slope, outcome = jax.grad(lambda p: generator.loss(Weights(p), inputs), has_aux=True)(
            weights["generator"].params
        )
        judged = discriminator.loss(weights["discriminator"], inputs._replace(batch=outcome.passed_on))[1]
        return max_norm(slope), judged.metrics

    def max_norm(tree):
        return jnp.max(jnp.array([abs(leaf).max() for leaf in jax.tree.leaves(tree)]))

    def with_weights(statistics, adversarial):
        terms = objective.constants["weights"] | {"resnet_texture": np.full(3, statistics, np.float32)}
        return run_step(weights, objective.constants | {"weights": terms, "adversarial": np.full(3, adversarial)})

    run_step = compilation.jit(step, quick=True)
    (neither, logits), (statistics, _), (judge, _) = (
        with_weights(*pair) for pair in np.float32([[0, 0], [1, 0], [0, 1]])
    )
    assert min(statistics, judge) > 1e3 * neither
    assert abs(logits["real_logit"] - logits["fake_logit"]) > 1e-4
