"""What a release wrote and offered still works. `references/make_release_fixtures.py` recorded it."""

import json
import math
import tarfile

import pytest

from sic_jax.codec import families
from sic_jax.contracts.objective import PresetChange
from sic_jax.training import config
from sic_jax.training.settings import Settings
from tests import runs
from tests.references.make_release_fixtures import digest

RELEASE = runs.ROOT / "tests/fixtures/release-1"
RUNS, PRESETS = (json.loads((RELEASE / name).read_text()) for name in ("runs.json", "presets.json"))
# The terms of the next step that no correction of a loss has changed since.
UNCHANGED = {"sic": "bpp_estimate", "sic_gan": "bpp_estimate"}


@pytest.mark.parametrize("objective", RUNS)
def test_the_same_command_resumes_an_interrupted_run(objective, sic, tmp_path):
    run, workdir = RUNS[objective], tmp_path / "run"
    with tarfile.open(RELEASE / f"{objective}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4 on.
        archive.extractall(workdir)
    before, settings = runs.logged(workdir), json.loads((workdir / "config.json").read_text())
    assert sic("export", workdir, tmp_path / "model")[0] == 0
    assert digest(tmp_path / "model") == run["weights_sha256"]

    status, output, error = sic("train", *run["flags"], f"--workdir={workdir}")
    assert (status, error) == (0, "")
    assert f"Resuming from step {run['step']}." in output
    assert "Changed since" not in output
    lines, term = runs.logged(workdir), UNCHANGED.get(objective, "loss")
    assert lines[: run["step"]] == before
    assert lines[run["step"]][term] == pytest.approx(run["next_line"][term], rel=1e-3)
    assert lines[-1]["step"] == settings["num_steps"]
    assert math.isfinite(lines[-1]["loss"])
    assert digest(workdir / "model.safetensors") != run["weights_sha256"]


@pytest.mark.parametrize("spec", PRESETS)
def test_a_copy_of_a_config_loads_with_every_key_that_it_had(spec):
    name, _, preset = spec.partition(":")
    released = Settings.from_dict(PRESETS[spec])
    copied = config.override(config.load(f"{RELEASE}/configs/{name}.py:{preset}").config, [])
    assert copied.objective == released.objective
    if name != "sic_gan":  # It starts from the shipped presets of `sic`, whatever they now are.
        assert copied == released


@pytest.mark.parametrize("spec", PRESETS)
def test_a_run_keeps_its_values_whatever_has_become_of_its_preset(spec):
    """If this fails after a change to a preset, add a `PresetChange` to the objective's `Recipe`."""
    name, _, preset = spec.partition(":")
    released = Settings.from_dict(PRESETS[spec])
    for file in (spec, f"{RELEASE}/configs/{name}.py:{preset}"):
        assert config.override(config.load(file).config, [], released).flat() == released.flat()


def test_only_a_listed_change_is_undone_and_a_flag_still_wins(monkeypatch):
    released, changed = Settings.from_dict(PRESETS["regularizer:tiny"]), config.load("regularizer:tiny").config
    changed.model.width, changed.seed = 16, 5
    recipe = families.recipe("baseline")._replace(preset_changes=[PresetChange("model.width", 8, 16)])
    monkeypatch.setattr(families, "recipe", lambda objective: recipe)
    resumed = config.override(changed, [], released)
    assert (resumed.model.width, resumed.seed) == (8, 5)
    assert config.override(changed, ["--config.model.width=16"], released).model.width == 16
    assert config.override(changed, []).model.width == 16
