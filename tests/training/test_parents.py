"""`sic_bitplane:tune` follows the newest bundled model, and all that asks for photo-1's network still gets photo-1."""

import pytest

from sic_jax.codec import bundled
from sic_jax.training import config, parents, run
from tests import golden, runs

TUNE = "sic_bitplane:tune"
RELEASED = f"{runs.ROOT}/tests/fixtures/release-1/configs/sic_bitplane.py:tune"


@pytest.fixture(autouse=True)
def newer(monkeypatch):
    model, load = golden.codec("adaptive").model, bundled._load
    monkeypatch.setattr(bundled, "FINGERPRINTS", bundled.FINGERPRINTS | {"newer": model.fingerprint.hex()})
    monkeypatch.setattr(bundled, "_load", lambda name: model if name == "newer" else load(name))
    return model


def start_of(settings):
    parent = parents.read_parent(settings)
    run.make_objective(settings, parent)
    return parent.fingerprint.hex()


def test_tune_takes_the_network_of_its_parent_and_keeps_the_other_keys(newer):
    settings = parents.settle(config.load(TUNE), ["--config.seed", "7", "--config.data.crop_size=64"])
    assert (settings.objective, settings.model, settings.loss.learn_basis) == ("adaptive", newer.arch, False)
    assert (settings.seed, settings.data.crop_size) == (7, 64)
    assert settings.optimizer == config.override(config.load(TUNE).config, []).optimizer
    assert start_of(settings) == newer.fingerprint.hex()


@pytest.mark.parametrize(
    ("spec", "flags"),
    [
        (RELEASED, []),
        (TUNE, ["--config.init_from=bundled:photo-1"]),
        (TUNE, ["--config.loss.lpips_weights=1.25,18"]),
        (TUNE, ["--config.model.filter_depth", "7"]),
    ],
)
def test_what_names_the_first_network_starts_from_its_model(spec, flags):
    assert start_of(parents.settle(config.load(spec), flags)) == bundled.FINGERPRINTS["photo-1"]


def test_an_edited_config_keeps_its_network():
    choice = config.load(TUNE)
    choice.config.loss.cast_weight = 2.0
    assert parents.settle(choice, []).loss.cast_weight == 2


def test_a_begun_run_keeps_its_network_without_reading_init_from():
    flags, choice = ["--config.init_from=gone"], config.load(TUNE)
    for earlier in (config.override(choice.config, []), parents.settle(choice, [])):
        assert parents.settle(choice, flags, earlier) == earlier.replace(init_from="gone")
