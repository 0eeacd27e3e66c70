"""What each release wrote and offered still works. `references/make_release_fixtures.py` recorded it."""

import json
import math
import tarfile

import pytest

from sic_jax.training import config, resuming
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir
from tests import runs
from tests.references.make_release_fixtures import digest

FIXTURES = runs.ROOT / "tests/fixtures"


def recorded(name):
    """By the release's folder and the entry's name."""
    found = ((path.parent.name, json.loads(path.read_text())) for path in sorted(FIXTURES.glob(f"release-*/{name}")))
    return {(release, key): value for release, entries in found for key, value in entries.items()}


RUNS = recorded("runs.json")
PRESETS = {key: values for key, values in recorded("presets.json").items() if values["objective"] != "bitplane"}
# A copy of sic_gan.py imported a class from a private module, which has moved.
COPIED = [
    (release, spec)
    for release, spec in PRESETS
    if (FIXTURES / release / "configs" / f"{spec.partition(':')[0]}.py").exists() and not spec.startswith("sic_gan")
]
# The terms of the next step that no correction of a loss has changed since.
UNCHANGED = {"sic": "bpp_estimate", "sic_gan": "bpp_estimate", "adaptive": "pass_bpp_estimate"}


def unpacked(release, objective, workdir):
    with tarfile.open(FIXTURES / release / f"{objective}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4 on.
        archive.extractall(workdir)
    return workdir


@pytest.mark.slow
@pytest.mark.parametrize(("release", "objective"), [key for key in RUNS if key[1] != "bitplane"])
def test_the_same_command_resumes_an_interrupted_run(release, objective, sic, tmp_path):
    run, workdir = RUNS[release, objective], unpacked(release, objective, tmp_path / "run")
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


def test_a_run_of_photo_1s_network_exports_and_is_not_trained_further(sic, refused, tmp_path):
    run, workdir = RUNS["release-1", "bitplane"], unpacked("release-1", "bitplane", tmp_path / "run")
    for flags in (run["flags"], []):
        refused("`sic export WORKDIR", "train", *flags, f"--workdir={workdir}")
    copy = FIXTURES / "release-1/configs/sic_bitplane.py"
    refused("no longer trained", "train", f"--config={copy}", f"--workdir={tmp_path / 'new'}")
    assert sic("export", workdir, tmp_path / "model")[0] == 0
    assert digest(tmp_path / "model") == run["weights_sha256"]


@pytest.mark.parametrize(("release", "spec"), COPIED)
def test_a_copy_of_a_config_loads_with_every_key_that_it_had(release, spec):
    name, _, preset = spec.partition(":")
    copied = config.override(config.load(f"{FIXTURES}/{release}/configs/{name}.py:{preset}").config, [])
    assert copied == Settings.from_dict(PRESETS[release, spec])


@pytest.mark.parametrize(("release", "spec"), PRESETS)
def test_a_run_keeps_its_values_whatever_has_become_of_its_preset(release, spec, tmp_path, monkeypatch):
    (tmp_path / "config.json").write_text(json.dumps(PRESETS[release, spec]))
    monkeypatch.setattr(Workdir, "latest_step", lambda self: 1)
    settings = resuming.start(config.load(spec), [], Workdir(tmp_path)).settings
    assert settings == Settings.from_dict(PRESETS[release, spec])
    assert Workdir(tmp_path).changes(settings) == []
