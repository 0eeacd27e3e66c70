"""A run keeps its losses when it moves between numbers of devices and of processes."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from tests import runs
from tests.training.toy import TOY


@pytest.mark.slow
def test_four_devices_exchange_only_weights_and_gradients_and_give_the_losses_of_one(trained, sic, tmp_path):
    command = [sys.executable, "-m", "tests.training.four_devices", tmp_path]
    result = subprocess.run(command, cwd=runs.ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "sic: error: batch_size is 6, which cannot be divided among the 4 devices\n" in result.stderr
    assert "Resuming from step 4." in sic("train", *runs.TINY, f"--workdir={tmp_path}", "--config.data.eval=")[1]
    np.testing.assert_allclose(runs.losses(tmp_path), runs.losses(trained), rtol=0, atol=1e-3)


@pytest.mark.slow
def test_two_processes_save_by_time_and_on_sigterm_and_one_goes_on(toy, sic, tmp_path, monkeypatch):
    workdir = tmp_path / "run"
    monkeypatch.setenv("PYTHON", sys.executable)
    command = [runs.ROOT / "launch/local.sh", "2", *TOY, f"--workdir={workdir}", "--config.compute.fsdp=2"]
    command += ["--config.num_steps=99999", "--config.checkpoint_minutes=1e-9", "--config.keep_checkpoints=99"]
    command += ["--config.data.eval=bundled:eval", "--config.eval_every=10"]
    assert runs.signal_when(command, (workdir / "checkpoints/10").exists, signal.SIGTERM) == 143
    stopped_at = runs.logged(workdir)[-1]["step"]
    assert (workdir / f"checkpoints/{stopped_at}").is_dir()
    assert runs.logged(workdir)[9]["eval/psnr/1"] > 10

    output = sic("train", *TOY, f"--workdir={workdir}", f"--config.num_steps={stopped_at + 2}")[1]
    assert f"Resuming from step {stopped_at}." in output
    np.testing.assert_allclose(runs.losses(workdir)[: runs.STEPS], runs.losses(toy), rtol=1e-3)

    # Only the first process reads the log. Its failure must end the other, well before JAX's own time-outs.
    (workdir / "metrics.jsonl").write_text("damaged")
    assert subprocess.run(command, cwd=runs.ROOT, timeout=200).returncode == 1
