import json
import math
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from sic_jax import Codec, compilation
from sic_jax.cli import app
from sic_jax.compilation import on_host
from sic_jax.contracts.objective import Inputs, Weights
from sic_jax.evaluation import bd_rate
from sic_jax.losses.regularizer.source_model import SourceModel
from sic_jax.pictures import images
from sic_jax.training import config, paired, run
from sic_jax.training.sharding import Layout
from sic_jax.training.step import Clock
from sic_jax.training.trainer import Trainer
from tests import runs

TINY = ("--config=regularizer:tiny", "--config.num_steps=6", "--config.data.eval=")
RNG = np.random.default_rng(0)


def settings_of(spec, *changes):
    return config.override(config.load(spec).config, [f"--config.{change}" for change in changes])


def source_model(context):
    model, blank = SourceModel(context, 4, block=2), jnp.zeros((1, 8, 8, 3))
    return model, on_host(lambda key: model.init(key, blank, blank), 0)


@pytest.fixture(scope="module")
def experiment(tmp_path_factory, photo):
    folder = tmp_path_factory.mktemp("paired")
    (folder / "pictures").mkdir()
    images.write(folder / "pictures/a.png", photo[:64, :96])
    command = ["paired", str(folder / "pictures"), *TINY, f"--workdir={folder}", "--seeds=1", "--shared-steps=6"]
    command += ["--lambdas", "0.0001", "0.0067", "--points=2"]
    assert app.main(command) == 0
    return folder, command


@pytest.mark.slow
def test_alpha_zero_gives_the_plain_runs_weights_and_q_is_saved_but_not_exported(experiment, sic, tmp_path):
    flags = (*TINY, "--config.regularizer.alpha=0", "--config.regularizer.monitor=true", f"--workdir={tmp_path}")
    assert sic("train", *flags)[0] == 0
    plain = experiment[0] / "seed-1/shared"
    assert "source_model/loss" in runs.logged(tmp_path)[0]
    assert "source_model/loss" not in runs.logged(plain)[0]
    assert (tmp_path / "model.safetensors").read_bytes() == (plain / "model.safetensors").read_bytes()
    assert "source_model-weights" in (tmp_path / "checkpoints/6/default/_METADATA").read_text()


@pytest.mark.slow
def test_the_runs_of_a_pair_differ_only_by_the_term(experiment, sic):
    folder, command = experiment
    plain, regularized = (runs.logged(folder / f"seed-1/{arm}-0.0067") for arm in paired.ARMS)
    assert regularized[0]["mse"] == plain[0]["mse"]
    assert regularized[0]["loss"] == pytest.approx(plain[0]["loss"] - regularized[0]["source_model/loss"] / 100)
    assert regularized[-1]["mse"] != plain[-1]["mse"]
    assert (regularized[0]["learning_rate"], regularized[0]["source_model/learning_rate"]) == pytest.approx(
        (1.5e-3, 1e-3)
    )

    ((name, found),) = json.loads((folder / "summary.json").read_text()).items()
    assert name == "pictures"
    codec = Codec.load(folder / "seed-1/regularized-0.0067/model.safetensors")
    assert found["seeds"][0]["regularized"]["bpp"][1] == 8 * len(codec.compress(folder / "pictures/a.png")) / (64 * 96)
    halfway = Codec.load(folder / "seed-1/plain-0.0067/step-3.safetensors")
    assert halfway.model.fingerprint != Codec.load(folder / "seed-1/plain-0.0067/model.safetensors").model.fingerprint
    assert [each["step"] for each in found["sweep"]] == [3, 6]
    size = len(halfway.compress(folder / "pictures/a.png"))
    assert found["sweep"][0]["seeds"][0]["plain"]["bpp"][1] == 8 * size / (64 * 96)
    output = sic(*command)[1]
    assert output.count("already at step") == 5
    assert "BD-rate in PSNR" in output


def test_the_spread_over_seeds_at_each_alpha_and_step(tmp_path, monkeypatch):
    class Evaluator:
        """Regularised files are smaller by 1 % times the seed; twice that at α = 3, and half of it halfway."""

        def __init__(self, contenders, metrics, folder):
            self.paths = [each[0] for each in contenders]

        def run(self, source, name):
            for path in self.paths:
                (arm, lmbda), seed = path.parent.name.rsplit("-", 1), int(path.parent.parent.name[-1])
                share = {"plain": 0, "regularized": 1, "alpha-3.0": 2}[arm] * {"step-10": 0.5, "model": 1}[path.stem]
                yield {"results": {"bpp": [float(lmbda) * (1 - seed / 100 * share)], "psnr-rgb": [30 + float(lmbda)]}}

    monkeypatch.setattr(paired, "Evaluator", Evaluator)
    monkeypatch.setattr(paired, "ModelContender", lambda *arguments, diagnose: arguments)
    monkeypatch.setattr(Codec, "load", lambda path: path)
    experiment = paired.Experiment(settings_of("regularizer:tiny"), [1.0, 2.0], [1, 2, 3], tmp_path, 0, [1.0, 3.0], 4)
    for workdir, settings in experiment._runs().items():
        assert settings.regularizer.alpha == {"p": 0, "r": 1, "a": 3}[workdir.name[0]]
        workdir.mkdir(parents=True)
        (workdir / "step-10.safetensors").touch()
    found = experiment.score({"a $^$": None})["a $^$"]
    assert found["seeds"][0]["bd_rate"] == pytest.approx(bd_rate([1, 2], [31, 32], [0.99, 1.98], [31, 32]))
    assert (found["mean"], found["deviation"], found["margin"]) == pytest.approx((-2, 1, 4.3027 / 3**0.5), rel=1e-4)
    sweep = [(each["alpha"], each["step"], each["mean"]) for each in found["sweep"]]
    np.testing.assert_allclose(sweep, [(1, 10, -1), (1, 20, -2), (3, 10, -2), (3, 20, -4)])
    assert images.read(tmp_path / "bd_rate.png").std() > 10


def test_each_width_of_attention_has_a_shared_start_of_its_own(tmp_path):
    found = paired.Experiment(settings_of("regularizer:attention"), [0.0035, 0.0067, 0.013], [1], tmp_path, 5)._runs()
    assert [each.model.width for each in found.values()] == [192, 128] + [128] * 4 + [192] * 2
    assert all(found[Path(each.init_from)].model == each.model for each in list(found.values())[2:])


@pytest.mark.slow
def test_turning_the_term_on_in_a_workdir_is_refused(experiment, refused, tmp_path):
    workdir = shutil.copytree(experiment[0] / "seed-1/shared", tmp_path / "run")
    flags = "--config.num_steps=9", "--config.regularizer.alpha=1"
    refused("regularizer.alpha is 0.0, not 1.0", "train", *TINY, *flags, f"--workdir={workdir}")
    refused("a run of 6 steps, not 9", *experiment[1], "--shared-steps=9")
    refused("would be the same", "paired", "bundled:eval", *TINY, "--config.regularizer.alpha=0")
    refused("fixed-rate codecs", "paired", "bundled:eval", "--config=sic:tiny")


def test_each_update_changes_only_its_own_network(photo):
    settings = settings_of("regularizer:tiny")
    trainer = Trainer(run.make_objective(settings, None), settings, Layout())
    rows = {"pixels": np.stack([photo[:64, :64]] * 4)}

    def watched(step, index):
        def call(state, others, constants, batch, clock):
            # The other network's rate is zero, so whatever changes in it would have come from this update.
            return step(state, others, constants, batch, Clock(*clock[:2], clock.learning_rate * (index == active)))

        return call

    trainer.steps = [watched(step, index) for index, step in enumerate(trainer.steps)]
    for active, name in enumerate(("codec", "source_model")):  # noqa: B007 (`call` reads it)
        state = trainer.initial_state(None)
        start = jax.tree.map(np.array, {key: each.weights for key, each in state.items()})
        state, _ = trainer.step(state, rows, 0)
        same = {key: jax.tree.all(jax.tree.map(np.array_equal, start[key], state[key].weights)) for key in start}
        assert [key for key, unchanged in same.items() if not unchanged] == [name]


def test_qs_update_has_the_value_and_gradient_of_eq_13_though_the_batch_is_split():
    objective = run.make_objective(settings_of("regularizer:tiny"), None)
    regularizer = objective._regularizer
    others, (pixels, picture) = regularizer.initial_weights(0), RNG.random((2, 4, 8, 8, 3), np.float32)

    def both(params):
        halves = [
            regularizer.apply(0.0, {}, Inputs(others, objective.constants, {"pixels": x}, 0, None), x_hat, 1.0)[1]
            for x, x_hat in zip(np.split(pixels, 2), np.split(picture, 2), strict=True)
        ]
        batch = jax.tree.map(lambda *rows: jnp.concatenate(rows), *(half.passed_on for half in halves))
        inputs = Inputs({}, objective.constants, batch, 0, None)
        return (
            jax.value_and_grad(lambda p: objective.updates[1].loss(Weights(p), inputs)[0])(params),
            jax.value_and_grad(lambda p: regularizer.model.apply({"params": p}, pixels, picture))(params),
        )

    found, expected = compilation.jit(both, quick=True)(others["source_model"].params)
    for ours, direct in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.abs(ours - direct).max() < 1e-4 * np.abs(direct).max()


def test_the_term_is_eq_12_and_its_logged_share_is_the_ratio_of_gradients():
    objective = run.make_objective(settings_of("regularizer:tiny", "regularizer.form=factorized"), None)
    regularizer = objective._regularizer
    others = jax.tree.map(np.zeros_like, regularizer.initial_weights(0))  # Now q is N(x̂, 8² + 1/12).
    pixels, picture = RNG.random((2, 1, 8, 8, 3), np.float32)
    inputs = Inputs(others, objective.constants, {"pixels": pixels}, 0, None)
    (term, outcome), slope = compilation.jit(
        jax.value_and_grad(lambda x: regularizer.apply(0.0, {}, inputs, x, 400.0), has_aux=True), quick=True
    )(picture)
    variance, error = 64 + 1 / 12, 255 * (picture - pixels)
    log2_q = -3 * np.mean(error**2 / variance + math.log(2 * math.pi * variance)) / (2 * math.log(2))
    assert term == pytest.approx(log2_q / 100, rel=1e-5)
    # Descent moves x̂ away from x, which raises H(X | X̂).
    np.testing.assert_allclose(slope, -3 * 255 * error / (variance * math.log(2) * error.size * 100), rtol=1e-4)
    share = np.linalg.norm(slope) / np.linalg.norm(400 * 2 * (picture - pixels) / pixels.size)
    assert outcome.metrics["regularizer_gradient_share"] == pytest.approx(share, rel=1e-4)


@pytest.mark.parametrize(
    ("preset", "form", "context"),
    [
        ("hyperprior", "matched", False),
        ("attention", "matched", True),
        ("hyperprior", "context", True),
        ("autoregressive", "factorized", False),
    ],
)
def test_q_matches_the_codec_unless_told_otherwise(preset, form, context):
    objective = run.make_objective(settings_of(f"regularizer:{preset}", f"regularizer.form={form}"), None)
    assert objective._regularizer.model.context is context


def test_one_key_adds_the_term_to_sic():
    objective = run.make_objective(settings_of("sic:tiny", "regularizer.alpha=0.1"), None)
    weights, pixels = objective.shapes(), jax.ShapeDtypeStruct((2, 64, 64, 3), np.float32)
    inputs = Inputs(weights, objective.constants, {"pixels": pixels}, np.int32(0), jax.random.key(0))
    _, outcome = jax.eval_shape(objective.updates[0].loss, weights["codec"], inputs)
    assert [update.network for update in objective.updates] == ["codec", "source_model"]
    assert "regularizer_gradient_share" in outcome.metrics
    assert outcome.passed_on["source_bits"].shape == (2,)


def test_the_context_sees_exactly_the_twelve_pixels_before():
    (model, variables), (pixels, picture) = source_model(True), RNG.random((2, 1, 10, 10, 3), np.float32)

    def at_centre(x):
        return sum(jnp.sum(part[0, 4, 4]) for part in model.apply(variables, x, picture, method="predict"))

    seen = np.abs(compilation.jit(jax.grad(at_centre), quick=True)(pixels)[0]).sum(-1) > 0
    np.testing.assert_array_equal(seen, np.pad((np.arange(25) < 12).reshape(5, 5), (2, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("context", [False, True])
def test_q_recovers_a_known_conditional_entropy(context):
    """Along a row the errors are a Markov chain, so the context can lower the entropy by a known amount."""
    rng, deviation, correlation = np.random.default_rng(0), 4.0, 0.8

    def draw():
        errors = deviation * rng.standard_normal((8, 8, 16, 3), np.float32)
        for column in range(1, 16):
            errors[:, :, column] *= (1 - correlation**2) ** 0.5
            errors[:, :, column] += correlation * errors[:, :, column - 1]
        picture = rng.uniform(0.3, 0.7, errors.shape).astype(np.float32)
        return picture + errors / 255, picture

    model, optimizer = SourceModel(context, 8, block=2), optax.adam(optax.cosine_decay_schedule(0.02, 400))
    variables, history = on_host(lambda key: model.init(key, *draw()), 0), []

    def step(variables, state, batch):
        bits, slope = jax.value_and_grad(model.apply)(variables, *batch)
        change, state = optimizer.update(slope, state)
        return optax.apply_updates(variables, change), state, bits

    step, state = compilation.jit(step, quick=True), optimizer.init(variables)
    for _ in range(400):
        variables, state, bits = step(variables, state, draw())
        history.append(float(bits))
    expected = 1.5 * math.log2(2 * math.pi * math.e * deviation**2)
    expected += context * 1.5 * math.log2(1 - correlation**2) * 15 / 16
    assert np.mean(history[-30:]) == pytest.approx(expected, abs=0.15)  # The two cases are 2.1 bits apart.
