"""The compiled step and the loop around it, on a least-squares problem that compiles at once."""

import dataclasses

import jax
import numpy as np
import optax
import pytest

from sic_jax import SicError
from sic_jax.contracts.settings import ComputeSettings
from sic_jax.training.checkpoints import Checkpoints
from sic_jax.training.loop import Loop
from sic_jax.training.settings import Settings
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer
from sic_jax.training.workdir import Workdir
from tests import runs
from tests.least_squares import OPTIMIZER, START, LeastSquares, value

BATCH = np.random.default_rng(0).integers(1, 256, (8, 2, 2, 3), np.uint8)
POISON = np.zeros_like(BATCH)


def after(batches, accumulate=1):
    trainer = Trainer(LeastSquares(), Settings(compute=ComputeSettings(accumulate=accumulate)), Layout())
    state = trainer.initial_state(None)
    for step, batch in enumerate(batches):
        given = state["fit"].weights.params
        state, metrics = trainer.step(state, {"pixels": batch}, step)
        assert given.is_deleted()
    assert trainer.steps[0]._cache_size() == 1
    return jax.device_get((state["fit"], metrics))


@pytest.mark.parametrize("accumulate", [1, 4])
def test_the_step_is_clipped_adamw_with_a_moving_average(accumulate):
    reference = optax.chain(optax.clip_by_global_norm(0.5), optax.adamw(0.1, weight_decay=0.1))
    params, average, state = START, START, reference.init(START)
    for decay in (0.1, 2 / 11, 0.2):
        loss, grads = jax.value_and_grad(value)(params, BATCH / 255)
        updates, state = reference.update(grads, state, params)
        params = params + updates
        average = decay * average + (1 - decay) * params
    found, metrics = after([BATCH] * 3, accumulate)
    np.testing.assert_allclose([found.weights.params, found.exported.params], [params, average], rtol=1e-5)
    np.testing.assert_allclose([metrics["loss"], metrics["gradient_norm"]], [loss, np.linalg.norm(grads)], rtol=1e-5)


def test_a_non_finite_step_is_skipped_and_counted():
    (clean, _), (poisoned, _) = after([BATCH]), after([BATCH, POISON, POISON])
    jax.tree.map(np.testing.assert_array_equal, poisoned[:3], clean[:3])
    assert (poisoned.skipped, poisoned.skipped_in_a_row) == (2, 2)
    recovered, _ = after([POISON, BATCH])
    assert (recovered.skipped, recovered.skipped_in_a_row) == (1, 0)


def test_several_in_a_row_stop_the_run_and_none_reaches_a_checkpoint(tmp_path):
    class Data:
        skipped = 0

        def batches(self, start, size, rows):
            yield from [{"pixels": BATCH}] * 2 + [{"pixels": POISON}] * 99

    settings, workdir = (
        Settings(num_steps=50, checkpoint_every=1, log_every=1, max_skipped_in_a_row=3),
        Workdir(tmp_path),
    )
    trainer = Trainer(LeastSquares(), settings, Layout())
    with pytest.raises(SicError, match="not finite in 3 steps in a row"):
        Loop(settings, trainer, Data(), None, workdir).run()
    lines = runs.logged(tmp_path)
    assert [(line["loss"] is None, line["skipped_steps"]) for line in lines] == [(False, 0)] * 2 + [
        (True, 1),
        (True, 2),
    ]
    with Checkpoints(workdir.checkpoints) as saved:
        assert saved.latest == 1  # That of step 2 had the weights that failed.
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(saved.restore(trainer.abstract_state())))


@pytest.mark.parametrize(
    ("schedule", "quarter", "last"), [("constant", 1, 1), ("linear", 0.775, 0.1), ("cosine", 0.8682, 0.1)]
)
def test_schedules(schedule, quarter, last):
    settings = dataclasses.replace(OPTIMIZER, learning_rate=1, schedule=schedule, warmup_steps=4, final_fraction=0.1)
    assert [settings.rate_at(step, 13) for step in (0, 3, 4, 6, 12)] == pytest.approx(
        [0.25, 1, 1, quarter, last], abs=1e-4
    )
