"""A run goes on from its own config.json, and nothing that the user asks for is passed over in silence."""

import json
import shutil
from pathlib import Path

import pytest

from tests import runs
from tests.training.toy import PLUGIN, TOY

LONGER = f"--config.num_steps={runs.STEPS + 1}"


@pytest.fixture
def workdir(toy, tmp_path):
    return shutil.copytree(toy, tmp_path / "run")


def stored(workdir):
    return json.loads((workdir / "config.json").read_text())


def config_file(path, workdir, **changes):
    path.write_text(f"def get_config():\n    return {stored(workdir) | changes!r}\n")
    return f"--config={path}"


def test_the_workdir_alone_resumes_with_the_flags_on_top(workdir, sic):
    before = stored(workdir)
    status, output, _ = sic("train", f"--workdir={workdir}", PLUGIN, LONGER)
    assert (status, f"Resuming from step {runs.STEPS}." in output) == (0, True)
    assert stored(workdir) == before | {"num_steps": runs.STEPS + 1}


def test_earlier_flags_need_not_be_given_again(workdir, sic):
    status, output, _ = sic("train", TOY[0], f"--workdir={workdir}", LONGER)
    assert (status, stored(workdir)["model"]["channels"]) == (0, 40)
    assert "model.channels stays 40" in output


def test_an_edit_to_the_runs_config_file_is_named_and_a_flag_applies_it(workdir, sic, tmp_path):
    name = (workdir / "preset.txt").read_text().partition(":")[0]
    command = "train", config_file(tmp_path / f"{name}.py", workdir, seed=5), f"--workdir={workdir}"
    assert "seed stays 0; the config has 5" in sic(*command)[1]
    output = sic(*command, LONGER, "--config.seed=5")[1]
    assert ("seed 0 -> 5" in output, "stays" in output, stored(workdir)["seed"]) == (True, False, 5)


def test_another_config_takes_effect_or_is_refused(workdir, sic, refused, tmp_path):
    wider = config_file(tmp_path / "wider.py", workdir, model={"channels": 48})
    refused("model.channels is 40, not 48", "train", wider, f"--workdir={workdir}")
    refused("its objective is", "train", "--config=sic:tiny", f"--workdir={workdir}")
    other = config_file(tmp_path / "other.py", workdir, seed=5)
    assert "seed 0 -> 5" in sic("train", other, f"--workdir={workdir}", LONGER)[1]
    assert (workdir / "preset.txt").read_text() == "other:default\n"


def test_a_plugin_whose_layers_were_edited_is_refused(workdir, refused, tmp_path):
    text = Path(TOY[0].partition("=")[2]).read_text()
    (tmp_path / "toy.py").write_text(text.replace("Dense(768)", "Dense(768, use_bias=False)"))
    refused("codec/g_s/bias", "train", f"--config={tmp_path}/toy.py", f"--workdir={workdir}", LONGER)
    assert stored(workdir)["num_steps"] == runs.STEPS


@pytest.mark.parametrize("named", [TOY[0], PLUGIN], ids=["config", "workdir alone"])
def test_a_run_goes_on_with_fewer_devices_than_its_state_was_split_over(named, workdir, sic, refused):
    settings = stored(workdir)
    settings["compute"]["fsdp"] = 4
    (workdir / "config.json").write_text(json.dumps(settings))
    command = "train", named, f"--workdir={workdir}", LONGER
    refused("compute.fsdp is 4", *command, "--config.compute.fsdp=4")
    status, output, _ = sic(*command)
    assert (status, "compute.fsdp 4 -> 1" in output) == (0, True)
