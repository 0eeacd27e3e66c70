import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sic_jax import Codec, compilation
from sic_jax.cli import app
from sic_jax.contracts.objective import Inputs
from sic_jax.data import digits
from sic_jax.pictures import images
from sic_jax.training import config, run
from tests import runs
from tests.data.idx import write_idx

DIGITS = ("--config=conditional_mnist:tiny", "--config.num_steps=10")


def objective_of(spec, *changes):
    return run.make_objective(config.override(config.load(spec).config, [f"--config.{c}" for c in changes]), None)


@pytest.fixture(scope="module")
def digit_run(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("digits")
    assert app.main(["train", *DIGITS, "--config.checkpoint_every=5", f"--workdir={workdir}"]) == 0
    return workdir


@pytest.mark.slow
def test_the_stages_follow_each_other_and_the_codec_is_frozen_in_the_second(digit_run, tmp_path, sic):
    names = [sorted({"mse", "wasserstein", "adversarial"} & set(line)) for line in runs.logged(digit_run)]
    assert names == [["mse"]] * 5 + [["wasserstein"]] + [["adversarial"]] * 4
    assert {"discriminator/penalty", "eval/mse/g1", "eval/mse/g2"} < set(runs.logged(digit_run)[-1])

    # The plain MSE codec, trained for as long as the first stage was.
    plain = (*DIGITS, "--config.model.generative=false", "--config.num_steps=5", f"--workdir={tmp_path}")
    assert sic("train", *plain)[0] == 0
    first, both = (Codec.load(folder / "model.safetensors").model for folder in (tmp_path, digit_run))
    assert (list(first.params), sorted(both.params)) == (["codec"], ["codec", "generator"])
    jax.tree.map(np.testing.assert_array_equal, first.params["codec"], both.params["codec"])
    assert first.fingerprint == both.fingerprint


@pytest.mark.slow
def test_a_new_generator_for_a_trained_codec_decodes_its_files(digit_run, sic, refused, tmp_path):
    flags = ("train", *DIGITS, "--config.gan.codec_share=0", "--config.num_steps=2", f"--workdir={tmp_path}")
    refused("no init_from", *flags)
    assert sic(*flags, f"--config.init_from={digit_run}")[0] == 0
    parent, child = (Codec.load(folder / "model.safetensors") for folder in (digit_run, tmp_path))
    data = parent.compress(np.eye(28, dtype=np.uint8) * 255, label=1)
    assert (child.decompress(data, realism=0) == parent.decompress(data, realism=0)).all()
    assert (child.decompress(data) != parent.decompress(data)).any()


@pytest.mark.slow
def test_the_classifier_learns_and_judges_through_the_evaluator(digit_run, sic, refused, tmp_path):
    flags = ("--config.num_steps=250", "--config.model.widths=8,8,16", "--config.compute.quick_compile=true")
    assert sic("train", "--config=conditional_mnist:classifier", *flags, f"--workdir={tmp_path / 'judge'}")[0] == 0
    assert runs.logged(tmp_path / "judge")[-1]["eval/accuracy"] > 0.6

    source, judge = digits.open_digits("bundled:digits", 10, "test"), tmp_path / "judge/model.safetensors"
    write_idx(tmp_path, "t10k", source.pixels[:300], source.labels[:300])
    model = digit_run / "model.safetensors"
    status, output, _ = sic("eval", tmp_path, "--model", model, "--judge", judge, "-o", tmp_path)
    result, codec = json.loads((tmp_path / "sic.json").read_text()), Codec.load(model)
    assert status == 0
    assert result["judge"] in output
    assert "not FID" in output
    assert result["results"]["realism"] == [0, 1]
    assert result["results"]["accuracy"][0] < result["judge_on_originals"]["accuracy"]
    assert 0 < result["results"]["frechet"][0] < result["results"]["class_frechet"][0]
    data, row = codec.compress(source.pixels[0], label=source.labels[0]), result["images"][0]
    assert (row["bytes"], row["payload_bits"]) == (len(data), codec.decode(data).latents.payload_bits)
    assert row["mse"] == pytest.approx(np.mean((codec.decompress(data, realism=0) / 255 - source.pixels[0] / 255) ** 2))
    images.write(tmp_path / "digit.png", source.pixels[0])
    refused("not a codec", "compress", tmp_path / "digit.png", tmp_path / "out.sic", "--model", judge)
    refused("the judge is a codec", "eval", tmp_path, "--model", model, "--judge", model)


@pytest.mark.slow
def test_the_segmentation_codec_trains_and_a_supplied_segmenter_scores_it(sic, tmp_path):
    flags = ("--config=conditional_segmentation:tiny", "--config.num_steps=4", f"--workdir={tmp_path}")
    assert sic("train", *flags)[0] == 0
    last = runs.logged(tmp_path)[-1]
    parts = last["discriminator/real"] + last["discriminator/fake"] + 10 * last["discriminator/label_mix"]
    assert last["discriminator/loss"] == pytest.approx(parts, rel=1e-5)
    assert last["skipped_steps"] == last["discriminator/skipped_steps"] == 0

    (tmp_path / "sky.py").write_text(
        "import numpy as np\nTASK, CLASSES, IGNORED = 'segmentation', 12, [3]\n"
        "def predict(rgb): return np.zeros(rgb.shape[:2], int)"
    )
    model = tmp_path / "model.safetensors"
    assert sic("eval", "bundled:scenes", "--model", model, "--judge", tmp_path / "sky.py", "-o", tmp_path)[0] == 0
    means = json.loads((tmp_path / "sic.json").read_text())["results"]
    # Three classes count, and only the sky is ever found; its IoU is its share of the pixels.
    assert means["miou"][0] == pytest.approx(means["accuracy"][0] / 3)
    assert 0 < means["side_bits"][0] < means["payload_bits"][0] == 8 * (means["bytes"][0] - 40)


@pytest.mark.slow
def test_joint_training_sends_the_adversarys_gradient_to_the_encoder():
    objective = objective_of("conditional_mnist:tiny", "loss.beta=2")
    weights, rng = objective.initial_weights(None), np.random.default_rng(0)
    batch = {"pixels": rng.random((4, 32, 32, 1), np.float32), "labels": np.arange(4)}
    assert [(update.network, update.steps) for update in objective.updates] == [
        ("joint", None),
        ("discriminator", None),
    ]

    def adversarial(params):
        inputs = Inputs(weights, None, batch, 0, jax.random.key(0))
        loss, outcome = objective.updates[0].loss(weights["joint"]._replace(params=params), inputs)
        return outcome.metrics["adversarial"], outcome.metrics | {"loss": loss}

    slope, terms = compilation.jit(jax.grad(adversarial, has_aux=True), quick=True)(weights["joint"].params)
    assert np.any(slope["codec"]["encoder"]["output"]["kernel"])
    assert not np.any(slope["codec"]["decoder"]["input"]["kernel"])
    terms = jax.tree.map(float, terms)
    distortion = 0.0006 * 255**2 * (terms["mse"] + terms["generator_mse"])
    assert terms["loss"] == pytest.approx(terms["bpp_estimate"] + distortion + 2 * terms["adversarial"], rel=1e-5)
    assert objective.export(weights, 1).arch.generative


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conditional_mnist", "conditional_segmentation"])
@pytest.mark.parametrize("change", ["seed=0", "model.conditional=false"])
def test_the_papers_presets_trace(name, change):
    objective = objective_of(f"{name}:paper", change)
    weights, side = objective.shapes(), 32 if name == "conditional_mnist" else 256
    batch = {"pixels": jnp.zeros((2, side, side, 1 if side == 32 else 3)), "labels": np.zeros(2, int)}
    inputs = Inputs(weights, None, batch | {"side": np.zeros((2, 32, 32), int)}, 0, jax.random.key(0))
    _, outcome = jax.eval_shape(objective.updates[2].loss, weights["generator"], inputs)
    assert outcome.passed_on["fake"].shape == batch["pixels"].shape


@pytest.mark.slow
def test_more_steps_go_to_the_generator_and_leave_the_codec_frozen(digit_run, sic, refused, tmp_path):
    workdir = shutil.copytree(digit_run, tmp_path / "run")
    longer = ("train", *DIGITS, "--config.checkpoint_every=5", "--config.num_steps=30", f"--workdir={workdir}")
    refused("gan.codec_share is 0.5, not 0.0", *longer, "--config.gan.codec_share=0")
    assert sic(*longer)[0] == 0
    assert all("adversarial" in line for line in runs.logged(workdir)[10:])
    assert len({Codec.load(folder / "model.safetensors").model.fingerprint for folder in (workdir, digit_run)}) == 1
    assert "already at step 30" in sic(*longer)[1]
