"""Starting a run, and exporting from one. Every check on the user's input comes before any compilation."""

from collections.abc import Callable, Collection

import jax
from clu import parameter_overview
from jax.experimental import multihost_utils

from sic_jax import files
from sic_jax.codec import families, model_file
from sic_jax.contracts.model import Model
from sic_jax.contracts.objective import Objective
from sic_jax.errors import SicError
from sic_jax.training import hardware, parents
from sic_jax.training.checkpoints import Checkpoints
from sic_jax.training.inputs import open_data, open_validation
from sic_jax.training.loop import Loop
from sic_jax.training.progress import say
from sic_jax.training.settings import Settings
from sic_jax.training.sharding import Layout
from sic_jax.training.trainer import Trainer
from sic_jax.training.workdir import Workdir


def train(
    settings: Settings,
    path: files.PathLike,
    on_progress: Callable[[], None] = lambda: None,
    *,
    snapshots: Collection[int] = (),
    preset: str = "",
) -> int:
    """Trains, or resumes, in a workdir. Returns 0, or the number of the signal that stopped the run early.

    `preset` is the CONFIG:PRESET that `settings` were made from, for the workdir to record.
    """
    settings.require_trainable()
    workdir, layout = Workdir(path), Layout(settings.compute.fsdp)
    layout.check_batch(settings.batch_size, settings.compute.accumulate)
    settings = workdir.continued(settings)
    changes = workdir.changes(settings)
    parent = _parent(settings, workdir)
    objective = make_objective(settings, parent)
    data, validation = open_data(settings), open_validation(settings)

    params = {name: weights.params for name, weights in objective.shapes().items()}
    overview = parameter_overview.get_parameter_overview(params, include_stats=False)
    workdir.check_parameters(overview)
    say(
        f"Training {parameter_overview.count_parameters(params):,.0f} parameters on {len(data):,} pictures for "
        f"{settings.num_steps:,} steps."
    )
    if changes:
        say(f"Changed since the last start in this workdir: {', '.join(changes)}")
    if jax.process_count() > 1:
        # This also keeps every host from reading the workdir while the first sets it up.
        counts = set(multihost_utils.process_allgather(len(data)).tolist())
        if len(counts) > 1:
            raise SicError(f"the hosts find different numbers of pictures in data.train: {sorted(counts)}")
    with workdir.claim(settings.data.train, settings.data.eval):
        step = workdir.latest_step()
        if step < settings.num_steps:
            workdir.write_settings(settings)
            if preset:
                workdir.write(workdir.preset, f"{preset}\n".encode())
            workdir.write(workdir.parameters, f"{overview}\n".encode())
        if parent is not None and not step:
            workdir.write(workdir.parent_model, model_file.to_bytes(parent))
        return Loop(
            settings, Trainer(objective, settings, layout), data, validation, workdir, on_progress, snapshots
        ).run()


def export(path: files.PathLike) -> tuple[Model, int]:
    """The codec in a workdir's latest checkpoint, and its step. The run may still be going."""
    workdir = Workdir(path)
    settings = workdir.read_settings()
    if settings is None or not workdir.checkpoints.is_dir():
        raise SicError(f"{path} is not the workdir of a run: it needs config.json and checkpoints/")
    with Checkpoints(workdir.checkpoints, read_only=True) as saved:
        if saved.latest is None:
            raise SicError(f"{path} has no checkpoint yet")
        trainer = Trainer(make_objective(settings, _parent(settings, workdir)), settings, Layout())
        return trainer.export(saved.restore(trainer.abstract_state()), saved.latest), saved.latest


def make_objective(settings: Settings, parent: Model | None) -> Objective:
    return families.recipe(settings.objective).objective(hardware.suited(settings), parent)


def _parent(settings: Settings, workdir: Workdir) -> Model | None:
    """The model that `init_from` names. A run keeps its own copy, so it resumes whatever becomes of that file."""
    if settings.init_from and workdir.latest_step():
        return parents.read_model(str(workdir.parent_model))
    return parents.read_parent(settings)
