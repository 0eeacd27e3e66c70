"""All that needs no TPU compiler. `make tpu` runs the rest."""

import importlib.util
import os
import types

import jax
import pytest

from sic_jax import SicError
from sic_jax.layers.kernels.targets import tracing_for
from sic_jax.training import config, fit, run
from sic_jax.training.inputs import batch_shapes, open_data
from sic_jax.training.pods import Pod
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer
from tests.runs import ROOT
from tests.training.toy import TOY

CONFIGS = sorted(path.stem for path in (ROOT / "configs").glob("*.py"))


def settings_of(spec, *flags):
    return config.override(config.load(spec).config, flags)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "platform"), [("tpu", "tpu"), ("gpu", "cuda")])
@pytest.mark.parametrize("name", CONFIGS)
def test_every_step_lowers_for_accelerators(name, target, platform):
    """`jax.export` refuses an operation that the platform lacks, and any call back to the host."""
    settings = settings_of(f"{name}:tiny")
    parent = None if hasattr(settings, "model") else fit.blank_model(settings_of("sic:tiny"))
    trainer = Trainer(run.make_objective(settings, parent), settings, Layout())
    with tracing_for(target):
        calls = trainer.abstract_calls(batch_shapes(settings))
        found = [jax.export.export(step, platforms=[platform])(*arguments) for _, step, arguments in calls]
    assert [each.platforms for each in found] == [(platform,) for u in trainer.objective.updates if trainer.active(u)]


@pytest.mark.parametrize("name", ["sic", "conditional_mnist", "conditional_segmentation"])
def test_the_shapes_are_those_of_real_batches(name):
    settings = settings_of(f"{name}:tiny")
    batch = next(open_data(settings).batches(0, settings.batch_size, range(settings.batch_size)))
    assert batch_shapes(settings) == {key: jax.ShapeDtypeStruct(x.shape, x.dtype) for key, x in batch.items()}


@pytest.mark.slow
def test_the_advice_names_only_keys_that_help_and_following_it_saves_memory(toy):
    def plan(*flags):
        return fit.Plan(settings_of(TOY[0].partition("=")[2], "--config.data.crop_size=256", *flags), jax.devices())

    (before,) = plan().costs()
    remedies = plan().remedies(before.memory, before.memory / 2)
    assert remedies == [f"--config.{flag}" for flag in ("compute.accumulate=4", "batch_size=4", "data.crop_size=128")]
    (after,) = plan(remedies[0]).costs()
    assert after.memory < 0.6 * before.memory


def test_the_compilers_refusal_is_a_result(toy, monkeypatch):
    def refuse():
        raise jax.errors.JaxRuntimeError(
            "RESOURCE_EXHAUSTED: Ran out of memory on HBM, the total memory required for HLO temporaries (20.50G) "
            "exceeds available HBM (15.75G)."
        )

    monkeypatch.setattr(fit.Plan, "_lowered", lambda plan: [("codec", types.SimpleNamespace(compile=refuse))])
    plan = fit.Plan(settings_of(TOY[0].partition("=")[2]), jax.devices())
    assert list(plan.costs()) == [("codec", 20.5 * 2**30, None)]


@pytest.mark.parametrize(
    ("name", "grid"),
    [("v5litepod-16", (4, 4)), ("v5e-1", (1, 1)), ("v6e-128", (8, 16)), ("v4-8", (2, 2, 1)), ("v5p-64", (2, 4, 4))],
)
def test_a_pods_name_gives_its_grid(name, grid):
    assert Pod.named(name).grid == grid
    assert Pod.named(name).environment()["TPU_SKIP_MDS_QUERY"] == "1"


@pytest.mark.parametrize("name", ["v5e-12", "h100-8", "v5e", ""])
def test_an_unknown_pod_is_named(name):
    with pytest.raises(SicError, match="unknown pod"):
        Pod.named(name)


@pytest.mark.skipif(importlib.util.find_spec("libtpu") is not None, reason="the compiler is installed")
def test_the_command_says_what_to_install_and_leaves_this_process_alone(refused):
    before = dict(os.environ)
    refused("jax[tpu]", "fit", "--config=sic:tiny", "--pod=v6e-8")
    assert os.environ == before
