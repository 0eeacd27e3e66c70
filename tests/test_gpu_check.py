import json
import subprocess
import sys

import pytest

from benchmarks.gpu_check import gradients, parts, report, setups
from sic_jax.layers.kernels import accelerated
from sic_jax.metrics import backbones
from sic_jax.training import config
from tests.runs import ROOT


def check(folder, *flags):
    command = [sys.executable, "-m", "benchmarks.gpu_check", f"--output={folder}/found.json", *flags]
    status = subprocess.run(command, cwd=ROOT).returncode
    return status, json.loads((folder / "found.json").read_text())


def statuses(found):
    return {name: part["status"] for name, part in found["parts"].items()}


@pytest.mark.slow
def test_a_part_of_each_kind_passes_on_a_cpu(tmp_path):
    names = ["step/hyperprior", "gradients/regularizer", "resume", "attention", "files", "metrics", "products"]
    status, found = check(tmp_path, "--only", *names)
    assert (status, statuses(found)) == (0, dict.fromkeys(["device", *names], "passed"))
    errors = found["parts"]["gradients/regularizer"]
    assert errors["0:codec, float32"]["gradient"] < errors["0:codec, bfloat16"]["gradient"]
    assert 0 < found["targets"]["step/hyperprior: share of the matrix rate"]["value"] < 1
    assert 0 < found["targets"]["step/hyperprior: wait for data"]["value"] < 1


@pytest.mark.slow
def test_it_goes_on_past_a_missing_package_a_failure_and_a_crash(tmp_path, monkeypatch):
    (tmp_path / "grain.py").write_text("raise ModuleNotFoundError(name='grain')")
    (tmp_path / "constriction.py").write_text("raise OSError('it is damaged')")
    (tmp_path / "torch.py").write_text("import os; os._exit(3)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    status, found = check(tmp_path, "--only", "resume", "files", "compressai", "products")
    expected = {
        "device": "passed",
        "resume": "missing",
        "files": "failed",
        "products": "passed",
        "compressai": "failed",
    }
    assert (status, statuses(found)) == (1, expected)
    assert "it is damaged" in found["parts"]["files"]["cause"]
    assert found["parts"]["compressai"]["cause"] == "exit status 3"


@pytest.mark.slow
def test_a_card_whose_convolutions_are_a_tenth_off_fails(tmp_path, monkeypatch):
    right = accelerated.convolve
    monkeypatch.setattr(accelerated, "convolve", lambda *given: 1.1 * right(*given))
    monkeypatch.setattr(backbones, "load_weights", backbones.load_weights)  # The check replaces it.
    monkeypatch.setattr(gradients, "settings_of", lambda *keys: setups.settings_of(*keys, "regularizer.alpha=0"))
    assert not gradients.compare(parts.Bench(tmp_path, True, ""), "regularizer")["agrees"]


@pytest.mark.parametrize("name", [name for name in parts.PARTS if name.startswith("step/")])
def test_each_full_size_step_names_a_preset_that_suits_its_device(name):
    spec, *keys = parts.PARTS[name].arguments
    assert config.override(config.load(spec).config, [config.FLAG + key for key in keys]).compute.dtype == "auto"


@pytest.mark.slow
def test_it_ends_when_its_time_is_up(tmp_path):
    status, found = check(tmp_path, "--minutes=0.001")
    assert (status, set(statuses(found).values())) == (1, {"out of time"})
    assert {"step/paper", "step/paper-5", "step/gan", "step/sic-1"} < set(found["parts"])


def test_targets_are_judged_only_at_full_size_and_where_their_figures_are():
    found = {
        "products": {"tflop_per_second": {"bfloat16": 800, "float32": 400}},
        "step/paper": {"dtype": "bfloat16", "tflop_per_second": 160, "data_wait": 0.01, "peak_gb": 41},
        "step/hyperprior": {"step_seconds": 0.01},
        "compressai": {"step_seconds": 0.03},
        "step/gan": {"status": "failed"},
    }
    assert {name: (each["value"], each["status"]) for name, each in report.targets(found, small=False).items()} == {
        "step/paper: share of the matrix rate": (0.2, "missed"),
        "step/hyperprior: times as fast as CompressAI": (3, "met"),
        "step/paper: wait for data": (0.01, "met"),
        "step/paper: peak GB": (41, "missed"),
    }
    assert not any("status" in each for each in report.targets(found, small=True).values())
