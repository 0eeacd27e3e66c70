import json
import shutil

import jax
import numpy as np
import pytest

from sic_jax import Codec
from sic_jax.training import config, run
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer
from tests import runs
from tests.training.toy import TOY


def test_a_run_leaves_its_files(trained):
    lines = runs.logged(trained)
    assert [line["step"] for line in lines] == list(range(1, runs.STEPS + 1))
    assert [line["level"] for line in lines[:7]] == [4, 4, 4, 3, 2, 1, 4]
    assert lines[-1]["eval/bpp/1"] < lines[-1]["eval/bpp/4"]
    assert 0 <= lines[-1]["data_wait"] <= 1
    assert json.loads((trained / "config.json").read_text())["num_steps"] == runs.STEPS
    assert "| codec/g_a/embedding/kernel " in (trained / "parameters.txt").read_text()
    (events,) = (path.read_bytes() for path in trained.glob("events.out.tfevents.*"))
    assert b"top_ssimulacra2_error" in events
    assert b"\x89PNG" in events


def test_export_gives_the_same_model(trained, model_file, sic, refused, tmp_path):
    assert sic("export", trained, tmp_path / "out.safetensors")[0] == 0
    assert (tmp_path / "out.safetensors").read_bytes() == model_file.read_bytes()
    refused("not the workdir", "export", tmp_path, tmp_path / "other.safetensors")


def test_raising_num_steps_continues_a_finished_run(toy, sic, tmp_path):
    trained, workdir = toy, shutil.copytree(toy, tmp_path / "copy")
    assert "already at step 12" in sic("train", *TOY, f"--workdir={workdir}")[1]
    assert "Resuming from step 12" in sic("train", *TOY, f"--workdir={workdir}", "--config.num_steps", 13)[1]
    assert runs.logged(workdir)[:-1] == runs.logged(trained)
    assert runs.logged(workdir)[-1]["step"] == 13
    assert (workdir / "model.safetensors").read_bytes() != (trained / "model.safetensors").read_bytes()


@pytest.mark.slow
def test_flat_and_noise_batches_train_from_a_parent_with_one_compilation(codec):
    settings = config.override(config.load("sic:tiny").config, [])
    trainer = Trainer(run.make_objective(settings, codec.model), settings, Layout())
    state, shape = trainer.initial_state(None), (8, 64, 64, 3)
    jax.tree.map(np.testing.assert_array_equal, state["codec"].weights.params, codec.model.params)
    batches = np.zeros(shape), np.full(shape, 255), np.random.default_rng(0).integers(0, 256, shape)
    for step, batch in enumerate(batches * 3):
        state, metrics = trainer.step(state, {"pixels": batch.astype(np.uint8)}, step)
        assert np.isfinite(list(metrics.values())).all()
    assert metrics["skipped_steps"] == 0
    assert trainer.steps[0]._cache_size() == 1


@pytest.mark.slow
def test_bfloat16_remat_accumulation_and_averaging_train_together(trained, sic, photo, tmp_path):
    flags = [
        "compute.dtype=bfloat16",
        "compute.remat=true",
        "compute.accumulate=2",
        "optimizer.ema_decay=0.9",
    ]
    # Re-encoding would only compile the same layers once more.
    flags += ["num_steps=3", "data.eval=", "loss.synset_weight=0", "loss.detail_weight=0"]
    assert sic("train", *runs.TINY, f"--workdir={tmp_path}", *(f"--config.{flag}" for flag in flags))[0] == 0
    # The noise differs when the batch is split, so the losses are only near each other. Step 3 would re-encode.
    np.testing.assert_allclose(runs.losses(tmp_path)[:2], runs.losses(trained)[:2], rtol=0.05)
    codec = Codec.load(tmp_path / "model.safetensors")
    assert {leaf.dtype.name for leaf in jax.tree.leaves(codec.model.params)} == {"float32"}
    assert np.abs(codec.decompress(codec.compress(photo)) - photo.astype(int)).mean() < 12


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--config.num_step=3", "did you mean num_steps"),
        ("--config.num_steps=many", "num_steps must be a whole number"),
        ("--config.log_every=0", "log_every must be above 0"),
        ("--config.data.crop_size=50", "data.crop_size"),
        ("--config.optimizer.schedule=steps", "optimizer.schedule"),
        ("--config.compute.accumulate=3", "batch_size is 8"),
        ("--config.compute.fsdp=2", "compute.fsdp"),
        ("--config.data.train={empty}", "holds no pictures"),
        ("--config.data.eval={empty}/none", "is not a folder"),
        ("--config.init_from={empty}/none", "init_from"),
        ("--config=sic:huge", "no preset 'huge'"),
        ("--config=missing.py", "no config missing.py"),
        ("--config=sic_gan:tiny", "init_from"),
        ("--coordinator=127.0.0.1:1", "--num-processes"),
        ("--workdir=file:///run", "neither a local path"),
        ("--steps=3", "unknown argument"),
    ],
)
def test_mistakes_are_named_before_anything_is_compiled_or_written(refused, tmp_path, monkeypatch, flag, cause):
    monkeypatch.setattr("sic_jax.compilation.jit", None)
    refused(cause, "train", *runs.TINY, f"--workdir={tmp_path / 'run'}", flag.format(empty=tmp_path))
    assert not any(tmp_path.iterdir())


def test_another_architecture_is_refused(trained, model_file, refused, tmp_path, monkeypatch):
    monkeypatch.setattr("sic_jax.compilation.jit", None)
    other = ("train", *runs.TINY, "--config.model.window=4")
    refused("model.window is 2, not 4", *other, f"--workdir={trained}")
    for change in ("optimizer.method=soap", "data.hold_out=3"):
        refused("different architecture or plan", "train", *runs.TINY, f"--config.{change}", f"--workdir={trained}")
    refused("model.window is 2, not 4", *other, f"--workdir={tmp_path}", f"--config.init_from={model_file}")


def test_finished_work_is_never_overwritten(trained, refused, tmp_path):
    workdir = shutil.copytree(trained, tmp_path / "copy")
    command = ("train", *runs.TINY, f"--workdir={workdir}")
    refused("finished run, and its seed is 0, not 1", *command, "--config.seed=1")
    shutil.rmtree(workdir / "checkpoints")
    refused("no checkpoint to resume from", *command)
    assert (workdir / "config.json").read_text() == (trained / "config.json").read_text()
    (workdir / "config.json").unlink()
    refused("another program's logs", *command)
    assert runs.logged(workdir) == runs.logged(trained)
