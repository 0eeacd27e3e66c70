"""Runs that are killed, stall or diverge, and how they go on."""

import gc
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from etils import epath

from sic_jax import Codec, SicError
from sic_jax.cli import app
from sic_jax.training import checkpoints
from tests import runs
from tests.training.toy import TOY


@pytest.fixture(scope="module")
def gan_flags(model_file, tmp_path_factory):
    parent = shutil.copy(model_file, tmp_path_factory.mktemp("parent"))
    flags = f"init_from={parent}", "num_steps=8", "checkpoint_every=4", "data.eval="
    return "--config=sic_gan:tiny", *(f"--config.{flag}" for flag in flags)


@pytest.fixture(scope="module")
def tuned(gan_flags, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("tuned")
    assert app.main(["train", *gan_flags, f"--workdir={workdir}"]) == 0
    return workdir


def killed_in_its_last_save(finished, step, workdir):
    """A copy of a finished run, as Orbax leaves it until the checkpoint is whole."""
    shutil.copytree(finished, workdir)
    (workdir / "model.safetensors").unlink()
    (workdir / f"checkpoints/{step}").rename(workdir / f"checkpoints/{step}.orbax-checkpoint-tmp")
    return workdir


def assert_same_run(workdir, reference):
    assert runs.losses(workdir) == runs.losses(reference)
    assert (workdir / "model.safetensors").read_bytes() == (reference / "model.safetensors").read_bytes()


@pytest.mark.slow
def test_a_kill_while_saving_and_then_a_sigterm_change_nothing(toy, sic, tmp_path):
    flags = (*TOY, f"--workdir={tmp_path}", "--config.checkpoint_every=2")

    def second_save():
        return any(tmp_path.glob("checkpoints/4.*tmp*"))

    assert runs.signal_when([*runs.TRAIN, *flags], second_save, signal.SIGKILL) == -signal.SIGKILL
    seen, endless = len(runs.logged(tmp_path)), [*runs.TRAIN, *flags, "--config.num_steps=99999"]
    assert runs.signal_when(endless, lambda: len(runs.logged(tmp_path)) > seen, signal.SIGTERM) == 143
    stopped_at = runs.logged(tmp_path)[-1]["step"]
    assert not (tmp_path / "model.safetensors").exists()

    longer = f"--config.num_steps={stopped_at + 3}"
    assert f"Resuming from step {stopped_at}." in sic("train", *flags, longer)[1]
    sic("train", *TOY, longer, f"--workdir={tmp_path / 'undisturbed'}")
    assert_same_run(tmp_path, tmp_path / "undisturbed")


@pytest.mark.slow
def test_sic_resumes_with_the_same_noise_and_levels(trained, sic, tmp_path):
    workdir = killed_in_its_last_save(trained, runs.STEPS, tmp_path / "run")
    assert "Resuming from step 10." in sic("train", *runs.TINY, f"--workdir={workdir}", "--config.data.eval=")[1]
    assert_same_run(workdir, trained)


@pytest.mark.slow
def test_the_gan_stage_resumes_the_same_without_its_parents_file(tuned, gan_flags, sic, tmp_path):
    workdir = killed_in_its_last_save(tuned, 8, tmp_path / "run")
    Path(gan_flags[1].partition("=")[2]).unlink()
    assert "Resuming from step 4." in sic("train", *gan_flags, f"--workdir={workdir}")[1]
    assert_same_run(workdir, tuned)
    assert runs.losses(workdir, "discriminator/loss") == runs.losses(tuned, "discriminator/loss")


@pytest.mark.slow
def test_the_gan_stage_tunes_only_the_synthesis(tuned, codec, photo):
    child, data = Codec.load(tuned / "model.safetensors"), codec.compress(photo)
    same = jax.tree.map(np.array_equal, child.model.params, codec.model.params)
    assert {part for part, leaves in same.items() if not all(jax.tree.leaves(leaves))} == {"g_s"}
    assert child.compress(photo) == data
    assert (child.decompress(data) != codec.decompress(data)).any()


@pytest.mark.slow
def test_the_gan_losses_are_non_saturating(tuned):
    for line in runs.logged(tuned):
        level = line["level"] - 1
        mse, perceptual = np.geomspace(100, 400, 4), np.geomspace(0.5, 1, 4)
        at_level = (
            line["bpp_estimate"]
            + mse[level] * line["mse"]
            + perceptual[level] * (line["ssimulacra2_error"] + line["adversarial"])
        )
        at_top = (
            line["top_bpp_estimate"] + 400 * line["top_mse"] + line["top_ssimulacra2_error"] + line["top_adversarial"]
        )
        assert line["loss"] == pytest.approx(
            (at_level + at_top) / 2 + 0.01 * (line["synset"] + line["detail"]), rel=1e-4
        )
    # At first the logits vary little, so the mean of −log D is near −log D of their mean.
    first = runs.logged(tuned)[0]
    real, fake = first["discriminator/real_logit"], first["discriminator/fake_logit"]
    assert first["adversarial"] == pytest.approx(np.logaddexp(0, -fake), abs=0.005)
    assert first["discriminator/loss"] == pytest.approx(np.logaddexp(0, -real) + np.logaddexp(0, fake), abs=0.01)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_checkpoint_is_named_and_nothing_else_is_said(trained, refused, tmp_path):
    workdir = shutil.copytree(trained, tmp_path / "copy")
    for manifest in (workdir / "checkpoints" / str(runs.STEPS)).rglob("*.ocdbt"):
        manifest.write_bytes(b"damaged")
    refused("cannot read the checkpoint", "train", *runs.TINY, f"--workdir={workdir}")
    time.sleep(0.5)  # The other arrays' reads end later.
    gc.collect()


def test_orbax_may_complain_of_its_closed_loop_before_its_error_arrives(toy, monkeypatch):
    class Complaint:
        def __init__(self, message):
            self.message = message

        def __del__(self):
            raise RuntimeError(self.message)

    def restore(*_, **__):
        Complaint("Event loop is closed"), Complaint("Something else")
        raise OSError("damaged")

    said = []
    monkeypatch.setattr(sys, "unraisablehook", lambda event: said.append(str(event.exc_value)))
    monkeypatch.setattr(checkpoints.ocp.CheckpointManager, "restore", restore)
    with (
        checkpoints.Checkpoints(epath.Path(toy / "checkpoints"), read_only=True) as saved,
        pytest.raises(SicError, match="damaged"),
    ):
        saved.restore({})
    assert said == ["Something else"]


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 2])
def test_the_advice_after_a_divergence_works_in_the_same_workdir(every, toy, sic, refused, tmp_path):
    workdir = shutil.copytree(toy, tmp_path / "run")
    command = "train", *TOY, f"--workdir={workdir}", "--config.num_steps=30", f"--config.checkpoint_every={every}"
    # Step 13 is finite, and leaves weights with which no other is.
    wild = "--config.optimizer.learning_rate=2e9", "--config.optimizer.weight_decay=1e7", "--config.loss.weight=1e9"
    refused("optimizer.learning_rate, and it goes on from step 12", *command, *wild)
    assert sic(*command, "--config.optimizer.learning_rate=1e-12")[0] == 0
    assert [(line["step"], line["skipped_steps"]) for line in runs.logged(workdir)] == [(n + 1, 0) for n in range(30)]


def test_time_brings_a_checkpoint_as_steps_do(toy, sic, tmp_path):
    assert [path.name for path in (toy / "checkpoints").iterdir()] == ["12"]
    sic("train", *TOY, f"--workdir={tmp_path}", "--config.checkpoint_minutes=1e-9", "--config.num_steps=3")
    assert sorted(path.name for path in (tmp_path / "checkpoints").iterdir()) == ["1", "2", "3"]


def test_a_process_that_stops_making_progress_ends():
    program = """
import time
from sic_jax.training.watchdog import Watchdog
Watchdog(1).stop()
watchdog = Watchdog(2)
for _ in range(30):
    time.sleep(0.1)
    watchdog.feed()
print("fed", flush=True)
time.sleep(60)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "fed\n")
    assert "no step has finished in 2 seconds" in result.stderr
