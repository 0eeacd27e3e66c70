"""Real processes, killed and resumed, in both stages."""

import shutil
import signal

import jax
import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.cli import app
from tests import runs


@pytest.fixture(scope="module")
def gan_flags(model_file):
    return (
        "--config=sic_gan:tiny",
        f"--config.init_from={model_file}",
        "--config.num_steps=8",
        "--config.data.eval=",
    )


@pytest.fixture(scope="module")
def tuned(gan_flags, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("tuned")
    assert app.main(["train", *gan_flags, f"--workdir={workdir}"]) == 0
    return workdir


def kill_while_saving(flags, workdir):
    def second_save():
        return any(workdir.glob("checkpoints/4.*tmp*"))

    assert runs.signal_when([*runs.TRAIN, *flags], second_save, signal.SIGKILL) == -signal.SIGKILL
    assert second_save()


def assert_same_run(workdir, reference):
    assert runs.losses(workdir) == runs.losses(reference)
    assert (workdir / "model.safetensors").read_bytes() == (reference / "model.safetensors").read_bytes()


def test_a_kill_and_then_a_sigterm_change_nothing(trained, sic, tmp_path):
    flags = (*runs.TINY, f"--workdir={tmp_path}")
    kill_while_saving([*flags, "--config.checkpoint_every=2"], tmp_path)

    seen = len(runs.logged(tmp_path))
    assert runs.signal_when([*runs.TRAIN, *flags], lambda: len(runs.logged(tmp_path)) > seen, signal.SIGTERM) == 143
    stopped_at = runs.logged(tmp_path)[-1]["step"]
    assert not (tmp_path / "model.safetensors").exists()

    assert f"Resuming from step {stopped_at}." in sic("train", *flags)[1]
    assert_same_run(tmp_path, trained)


def test_a_kill_in_the_gan_stage_changes_nothing(tuned, gan_flags, model_file, sic, tmp_path):
    parent, workdir = shutil.copy(model_file, tmp_path), tmp_path / "run"
    flags = (
        *gan_flags,
        f"--config.init_from={parent}",
        f"--workdir={workdir}",
        "--config.checkpoint_every=2",
    )
    kill_while_saving(flags, workdir)
    (tmp_path / model_file.name).unlink()
    assert "Resuming" in sic("train", *flags)[1]
    assert_same_run(workdir, tuned)
    assert runs.losses(workdir, "discriminator/loss") == runs.losses(tuned, "discriminator/loss")


def test_the_gan_stage_tunes_only_the_synthesis(tuned, codec, photo):
    child, data = Codec.load(tuned / "model.safetensors"), codec.compress(photo)
    same = jax.tree.map(np.array_equal, child.model.params, codec.model.params)
    assert {part for part, leaves in same.items() if not all(jax.tree.leaves(leaves))} == {"g_s"}
    assert child.compress(photo) == data
    assert (child.decompress(data) != codec.decompress(data)).any()


def test_the_gan_losses_are_non_saturating(tuned):
    for line in runs.logged(tuned):
        level = line["level"] - 1
        mse, lpips = np.geomspace(100, 400, 4), np.geomspace(0.5, 1, 4)
        at_level = (
            line["bpp_estimate"] + mse[level] * line["mse"] + lpips[level] * (line["lpips"] + line["adversarial"])
        )
        at_top = line["top_bpp_estimate"] + 400 * line["top_mse"] + line["top_lpips"] + line["top_adversarial"]
        assert line["loss"] == pytest.approx(
            (at_level + at_top) / 2 + 0.01 * (line["synset"] + line["detail"]), rel=1e-4
        )
    # At first the logits vary little, so the mean of −log D is near −log D of their mean.
    first = runs.logged(tuned)[0]
    real, fake = first["discriminator/real_logit"], first["discriminator/fake_logit"]
    assert first["adversarial"] == pytest.approx(np.logaddexp(0, -fake), abs=0.005)
    assert first["discriminator/loss"] == pytest.approx(np.logaddexp(0, -real) + np.logaddexp(0, fake), abs=0.01)


def test_a_damaged_checkpoint_is_named(trained, refused, tmp_path):
    workdir = shutil.copytree(trained, tmp_path / "copy")
    for manifest in (workdir / "checkpoints" / str(runs.STEPS)).rglob("*.ocdbt"):
        manifest.write_bytes(b"damaged")
    refused("cannot read the checkpoint", "train", *runs.TINY, f"--workdir={workdir}")
