"""The conditional codecs' losses, on arrays small enough to work out by hand."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sic_jax.contracts.objective import Inputs, Weights
from sic_jax.models.conditional import adversaries, judge_objective
from sic_jax.models.conditional.label_codec import LabelCodec
from sic_jax.models.conditional.network import Coded
from sic_jax.models.conditional.segmentation_codec import SegmentationCodec
from sic_jax.training import config, run
from tests.networks import LABEL, SEGMENTATION

KEY = jax.random.key(0)


def objective_of(spec, *changes):
    return run.make_objective(config.override(config.load(spec).config, [f"--config.{c}" for c in changes]), None)


def test_wgan_gp_on_a_linear_critic():
    critic = adversaries.WassersteinCritic(adversaries.AdversarySettings())
    critic._score = lambda weights, pictures, condition: weights.params * jnp.sum(pictures, axis=(1, 2, 3))
    real, fake = np.ones((3, 2, 2, 1), np.float32), np.zeros((3, 2, 2, 1), np.float32)
    # The scores are 8 and 0, and the slope has the norm 4.
    assert critic.loss(Weights(2.0), real, fake, None, KEY)[0] == pytest.approx(10 * 3**2 - 8)
    assert critic.generator_loss(Weights(2.0), real, None) == -8


@pytest.mark.parametrize(("drift", "added"), [(0.0, 0), (0.5, 0.5 * (7**2 - 4**2))])
def test_only_the_drift_term_minds_an_offset_of_all_scores(drift, added):
    critic = adversaries.WassersteinCritic(adversaries.AdversarySettings(drift=drift))
    critic._score = lambda weights, pictures, condition: weights.params + jnp.sum(pictures, axis=(1, 2, 3))
    real = jnp.ones((3, 2, 2, 1))
    plain, moved = (critic.loss(Weights(offset), real, 0 * real, None, KEY)[0] for offset in (0.0, 3.0))
    assert moved - plain == pytest.approx(added)


def test_the_gradient_penalty_is_taken_between_real_and_generated_pictures():
    critic = adversaries.WassersteinCritic(adversaries.AdversarySettings())
    critic._score = lambda weights, pictures, condition: jnp.sum(pictures**2, axis=(1, 2, 3)) / 2
    real = np.full((4000, 1, 1, 1), 2, np.float32)
    # The slope is the pixel, which is uniform from 0 to 2.
    assert critic.loss(None, real, 0 * real, None, KEY)[1].metrics["penalty"] == pytest.approx(1 / 3, abs=0.02)


def test_rare_classes_weigh_as_much_as_common_ones_and_label_mix_follows_them():
    side = np.eye(3, dtype=np.float32)[np.array([[[0, 0], [0, 1]]] * 8)]
    logits = np.broadcast_to(np.log([0.5, 0.25, 0.125, 0.125]), (8, 16, 16, 4))
    assert adversaries.balanced_cross_entropy(logits, side) == pytest.approx((np.log(2) + np.log(4)) / 2)
    mask = np.array(adversaries.label_mix_mask(side, KEY))[..., 0]
    assert (mask[:, :8] == mask[:, :1, :1]).all()
    assert (mask[:, 8:, 8:] == mask[:, -1:, -1:]).all()
    assert 0 < np.mean(mask[:, 0, 0] != mask[:, -1, -1]) < 1


def test_oasis_names_real_pixels_by_their_class_and_generated_ones_as_generated(monkeypatch):
    def logits(weights, pictures, condition):
        """For class 0, class 1 and "generated". The second is the picture's mean, so LabelMix has work to do."""
        mean = jnp.broadcast_to(jnp.mean(pictures, axis=(1, 2), keepdims=True), pictures.shape)
        return jnp.concatenate([2 * pictures, mean, 1 - pictures], axis=-1), None

    discriminator, real = adversaries.PixelDiscriminator(adversaries.AdversarySettings(), 2), np.ones((2, 8, 16, 1))
    discriminator._logits = logits
    monkeypatch.setattr(adversaries, "label_mix_mask", lambda side, key: (np.arange(16) < 4)[:, None])
    condition = adversaries.Condition(None, np.eye(2)[np.array([[[0, 1]]] * 2)], real)
    of_real, of_fake = (np.log(np.exp(each).sum()) - each for each in np.array([[2.0, 1, 0], [0, 0, 1]]))
    label_mix = (0.25 * 0.75**2 + 0.75 * 0.25**2) / 3
    expected = of_real[:2].mean() + of_fake[2] + 10 * label_mix
    assert discriminator.loss(None, real, 0 * real, condition, KEY)[0] == pytest.approx(expected, rel=1e-5)
    assert discriminator.generator_loss(None, 0 * real, condition) == pytest.approx(of_fake[:2].mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("codec", "expected"), [(LabelCodec(LABEL, False), [-1, 1, 1]), (SegmentationCodec(SEGMENTATION), [-1, 0, 1])]
)
def test_codes_are_rounded_and_pass_their_gradient_straight_through(codec, expected):
    code, pull_back = jax.vjp(lambda soft: codec.apply({}, soft, method="quantise"), np.float32([-0.7, 0.2, 0.9]))
    assert code.tolist() == expected
    assert pull_back(np.float32([1, 2, 3]))[0].tolist() == [1, 2, 3]


def test_a_digits_rate_is_the_information_in_its_bits():
    class Fixed(LabelCodec):
        def analyse(self, pixels, side):
            return jnp.array([[0.5, -0.5]])

        def prior_logits(self, side):
            return jnp.log(jnp.array([[1 / 3, 1 / 7]]))

        def synthesise(self, code, side):
            return code

    assert Fixed(LABEL, False).apply({}, None, None, None).bits[0] == pytest.approx(-np.log2(1 / 4 * 7 / 8))


def test_the_codecs_loss_is_its_bits_per_pixel_and_its_error_in_8_bit_steps():
    objective, pixels = objective_of("conditional_mnist:tiny", "loss.lmbda=0.01"), np.zeros((2, 4, 4, 1), np.float32)
    codec = types.SimpleNamespace(apply=lambda *inputs, mutable: (Coded(None, np.float32([3, 5]), pixels + 0.2), {}))
    objective._nets = types.SimpleNamespace(codec=lambda train: codec, one_hot=lambda side: side)
    loss, _ = objective.updates[0].loss(Weights({}), Inputs({}, None, {"pixels": pixels, "labels": None}, 0, KEY))
    assert loss == pytest.approx(4 / 16 + 0.01 * 51**2)


@pytest.mark.parametrize(("update", "expected"), [(1, [3, 0, 1, 2]), (3, [3, 11, 12, 13])], ids=["matching", "later"])
def test_the_critic_is_shown_real_pictures_under_other_codes(update, expected):
    objective = objective_of("conditional_mnist:tiny", "gan.mismatch_share=0.25")
    objective._frozen = lambda inputs: None
    objective._adversary = types.SimpleNamespace(loss=lambda weights, real, fake, *others: (real, fake))
    pixels = np.arange(4).reshape(4, 1, 1, 1)
    batch = {"pixels": pixels, "fake": pixels + 10, "code": None, "base": None, "labels": np.arange(4)}
    real, fake = objective.updates[update].loss(None, Inputs({}, None, batch, 0, KEY))
    assert (real.ravel().tolist(), fake.ravel().tolist()) == ([0, 1, 2, 3], expected)


def test_the_segmenter_is_not_trained_on_ignored_pixels(monkeypatch):
    objective = objective_of("conditional_segmentation:segmenter", "model.classes=3", "model.ignored=2")
    judge = types.SimpleNamespace(bind=lambda variables: lambda pixels: (np.log([[0.5, 0.25, 0.25]] * 3), None))
    monkeypatch.setattr(judge_objective, "Judge", lambda arch: judge)
    inputs = Inputs({}, None, {"pixels": None, "labels": np.arange(3)}, 0, KEY)
    loss, outcome = objective.updates[0].loss(Weights({}), inputs)
    assert (loss, outcome.metrics["accuracy"]) == pytest.approx((1.5 * np.log(2), 0.5))
