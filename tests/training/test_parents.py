"""`sic_bitplane` always trains photo-2's network, and each `tune` starts from a bundled model of its kind."""

import pytest

from sic_jax.codec import bundled
from sic_jax.training import config, parents, run
from tests import golden


def settings_of(preset, *flags):
    return config.override(config.load(f"sic_bitplane:{preset}").config, flags)


@pytest.mark.parametrize("preset", config.load("sic_bitplane").presets)
def test_every_preset_trains_the_network_of_photo_2(preset):
    assert settings_of(preset).model.kind == bundled.load("bundled:photo-2").arch.kind


@pytest.mark.parametrize("flags", [[], ["--config.loss.peak_weight=0.5"], ["--config.model.filter_depth", "2"]])
def test_no_flag_moves_tune_to_another_parent(flags):
    settings = settings_of("tune", *flags)
    parent = parents.read_parent(settings)
    run.make_objective(settings, parent)
    assert parent.fingerprint.hex() == bundled.FINGERPRINTS["photo-2"]
    assert not settings.loss.learn_basis


def test_sics_tune_starts_from_sic_1_as_it_is():
    without_alexnet = [f"--config.loss.{name}_weights=0" for name in ("lpips", "texture", "likeness")]
    settings = config.override(config.load("sic:tune").config, without_alexnet)
    objective, parent = run.make_objective(settings, parents.read_parent(settings)), bundled.load("bundled:sic-1")
    assert settings.model == parent.arch
    assert objective.initial_weights(None)["codec"].params is parent.params


def test_tune_takes_the_sizes_of_its_parent():
    parent = golden.codec("adaptive").model
    objective = run.make_objective(settings_of("tune"), parent)
    assert objective.export(objective.initial_weights(None), 0).arch == parent.arch


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("init_from=bundled:photo-1", "of the kind bitplane"), ("loss.lpips_weights=1", "unknown config key")],
)
def test_what_belongs_to_photo_1_is_refused(refused, tmp_path, flag, cause):
    refused(cause, "train", "--config=sic_bitplane:tune", f"--config.{flag}", f"--workdir={tmp_path}")
