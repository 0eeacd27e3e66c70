"""One run moves from four devices with FSDP, to two processes, to one device, and keeps its losses."""

import os
import signal
import subprocess
import sys

import numpy as np

from tests import runs

FOUR_DEVICES = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}


def test_devices_and_processes_give_the_same_losses(trained, sic, tmp_path, monkeypatch):
    flags = (*runs.TINY, f"--workdir={tmp_path}")
    fsdp = ("--config.compute.fsdp=4", "--config.num_steps=4", "--config.data.eval=")
    subprocess.run([*runs.TRAIN, *flags, *fsdp], env=FOUR_DEVICES, check=True)

    monkeypatch.setenv("PYTHON", sys.executable)
    two_processes = [runs.ROOT / "launch/local.sh", "2", *flags, "--config.compute.fsdp=2"]
    subprocess.run([*two_processes, "--config.num_steps=9"], check=True, timeout=600)
    assert runs.logged(tmp_path)[-1]["eval/psnr/4"] > 20

    assert "Resuming from step 9." in sic("train", *flags)[1]
    np.testing.assert_allclose(runs.losses(tmp_path), runs.losses(trained), rtol=0, atol=1e-3)

    # Only the first process reads the log. Its failure must end the other, well before JAX's own time-outs.
    (tmp_path / "metrics.jsonl").write_text("damaged")
    assert subprocess.run([*two_processes, "--config.num_steps=99"], timeout=200).returncode == 1


def test_sigterm_saves_and_stops_every_process(tmp_path, monkeypatch):
    # The interpreter that the script starts trains a problem that compiles at once.
    python = tmp_path / "python"
    python.write_text(
        f"""#!/bin/sh
        [ "$1" = -m ] && shift 2 && set -- -m tests.least_squares "$@"
        exec "{sys.executable}" "$@"
    """
    )
    python.chmod(0o755)
    monkeypatch.setenv("PYTHON", str(python))
    workdir = tmp_path / "run"
    command = [runs.ROOT / "launch/local.sh", "2", *runs.TINY, f"--workdir={workdir}"]
    command += ["--config.num_steps=99999", "--config.checkpoint_every=99999", "--config.data.eval="]
    assert runs.signal_when(command, lambda: len(runs.logged(workdir)) >= 3, signal.SIGTERM) == 143
    assert [path.name for path in (workdir / "checkpoints").iterdir()] == [str(runs.logged(workdir)[-1]["step"])]


def test_only_weights_and_gradients_move_and_an_uneven_batch_is_refused(tmp_path):
    program = f"""
import jax, numpy as np
from benchmarks.scaling import collective_bytes
from sic_jax.cli import app
from sic_jax.training import config, run, sharding, step, trainer
settings = config.override(config.load("sic:tiny").config, [])
layout = sharding.Layout(fsdp=4)
training = trainer.Trainer(run.make_objective(settings, None), settings, layout)
state = training.abstract_state()["codec"]
for tree in (state.weights.params, state.optimizer[1].mu, state.optimizer[1].nu):
    leaf = tree["linear"]["analysis"]
    assert leaf.sharding.shard_shape(leaf.shape) == (192, 24)
batch = layout.put_batch(np.zeros((8, 64, 64, 3), np.uint8))
assert [len(shard.data) for shard in batch.addressable_shards] == [2] * 4

clock = step.Clock(np.uint32(0), np.int32(0), np.float32(0))
lowered = training.steps[0].lower(state, {{}}, training.constants, {{"pixels": batch}}, clock)
moved = collective_bytes(lowered.compile().as_text())
weights = sum(4 * leaf.size for leaf in jax.tree.leaves(state.weights))
assert not moved["collective-permute"] + moved["all-to-all"], moved
assert 0 < moved.total() - moved["all-reduce"] <= weights, moved
assert app.main(["train", "--config=sic:tiny", "--config.batch_size=6", "--workdir", {str(tmp_path)!r}]) == 1
"""
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=runs.ROOT, env=FOUR_DEVICES, capture_output=True, text=True
    )
    assert result.stderr == "sic: error: batch_size is 6, which cannot be divided among the 4 devices\n"
    assert result.returncode == 0
