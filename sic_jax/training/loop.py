"""The training loop that every objective shares."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Collection

import jax

from sic_jax.codec import model_file
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError, SicWarning
from sic_jax.training import hardware, preemption, results, sharding
from sic_jax.training.checkpoints import Checkpoints
from sic_jax.training.logs import Logs
from sic_jax.training.progress import Progress, say
from sic_jax.training.settings import Settings
from sic_jax.training.trainer import State, Trainer
from sic_jax.training.validation import LevelValidation, Validation
from sic_jax.training.workdir import Workdir

_IN_A_ROW = "skipped_in_a_row"
# Agreeing on the time makes the hosts wait for each other, so they do it only once in so many steps.
_STEPS_BETWEEN_CLOCKS = 10


@dataclasses.dataclass(frozen=True)
class Loop:
    settings: Settings
    trainer: Trainer
    data: Stream
    validation: Validation | None
    workdir: Workdir
    on_progress: Callable[[], None] = lambda: None
    snapshots: Collection[int] = ()  # The steps whose models are kept.

    def run(self) -> int:
        """Trains from the latest checkpoint to `num_steps`. Returns 0, or the signal that stopped it early."""
        trainer, workdir = self.trainer, self.workdir
        stopped_by, keep = 0, self.settings.keep_checkpoints
        with preemption.watch() as stop_signal, Checkpoints(workdir.checkpoints, keep) as saved:
            start = saved.latest or 0
            state = saved.restore(trainer.abstract_state()) if start else trainer.initial_state(self.data)
            if start >= self.settings.num_steps:
                say(f"This run is already at step {start}. Raise num_steps to go on, or choose another --workdir.")
            else:
                say(f"Resuming from step {start}." if start else "The first step compiles, which takes a while.")
                state, stopped_by = self._steps(state, start, saved, stop_signal)
        if stopped_by:
            say(f"Stopped with a checkpoint at step {workdir.latest_step()}. The same command resumes.")
        else:
            workdir.write_model(model := trainer.export(state, max(start, self.settings.num_steps)))
            say(f"The model is {workdir.model}")
            if isinstance(self.validation, LevelValidation) and jax.process_index() == 0:
                results.show(model, self.validation.shown, workdir)
        return stopped_by

    def _steps(
        self, state: State, start: int, saved: Checkpoints, stop_signal: Callable[[int], int]
    ) -> tuple[State, int]:
        settings, last = self.settings, self.settings.num_steps
        batches = self.data.batches(start, settings.batch_size, self.trainer.layout.host_rows(settings.batch_size))
        earlier, saved_step, saved_at = None, None, time.monotonic()
        with (
            Logs(self.workdir, start) as logs,
            Progress(start, last) as progress,
            contextlib.closing(batches),
        ):
            for step in range(start + 1, last + 1):
                asked = time.monotonic()
                batch = next(batches)
                waited = time.monotonic() - asked
                state, metrics = self.trainer.step(state, batch, step - 1)
                evaluate = step % settings.eval_every == 0 or step == last
                log = evaluate or step % settings.log_every == 0
                due = step % settings.checkpoint_every == 0 or self._is_time(step, saved_at)
                # Waiting for the step before, not for this one, keeps the devices busy.
                seen, values = (step, metrics) if log or due or earlier is None else (step - 1, earlier)
                skipped = self._skipped_in_a_row(seen, values, saved, saved_step)
                earlier = metrics
                progress.advance(step, waited)
                self.on_progress()
                if log:
                    saved.check()
                    self._log(step, state, metrics, evaluate, logs, progress)
                if step in self.snapshots:
                    model = model_file.to_bytes(self.trainer.export(state, step))
                    self.workdir.write(self.workdir.snapshot(step), model)
                stopped_by = stop_signal(step)
                # Weights that give no finite step would only push better checkpoints out.
                if stopped_by or step == last or (due and not skipped):
                    # The log comes first: a line past the last checkpoint is dropped on resuming, but one that
                    # is missing before it could never be made up.
                    logs.flush()
                    saved.save(step, state)
                    saved_step, saved_at = step, time.monotonic()
                if stopped_by and step < last:
                    return state, stopped_by
        return state, 0

    def _is_time(self, step: int, saved_at: float) -> bool:
        """Whether `checkpoint_minutes` have passed, by the first host's clock."""
        minutes = self.settings.checkpoint_minutes
        if not minutes or (jax.process_count() > 1 and step % _STEPS_BETWEEN_CLOCKS):
            return False
        return bool(sharding.first_hosts(time.monotonic() - saved_at >= 60 * minutes))

    def _log(
        self,
        step: int,
        state: State,
        metrics: dict[str, jax.Array],
        evaluate: bool,
        logs: Logs,
        progress: Progress,
    ) -> None:
        values = {name: value.item() for name, value in metrics.items() if not name.endswith(_IN_A_ROW)}
        values |= progress.report(step, values["loss"]) | {"skipped_images": self.data.skipped}
        if evaluate and self.validation is not None:
            try:
                values |= self._evaluate(self.validation, step, state, logs)
            except SicError as error:  # The step's checkpoint is still to be saved.
                warnings.warn(f"step {step} could not be evaluated: {error}", SicWarning, stacklevel=1)
            progress.restart()
        logs.scalars(step, values)

    def _evaluate(self, validation: Validation, step: int, state: State, logs: Logs) -> dict[str, float]:
        scores, picture, summary = validation.run(self.trainer.export(state, step))
        logs.picture(step, "eval/pictures", picture)
        say(f"step {step} on data.eval  {summary}")
        return scores

    def _skipped_in_a_row(
        self, step: int, metrics: dict[str, jax.Array], saved: Checkpoints, saved_step: int | None
    ) -> int:
        """How many steps up to `step` were not finite. Too many stop the run, in a state that it can go on from."""
        settings, updates = self.settings, self.trainer.objective.updates
        counts = [(int(metrics[u.prefix + _IN_A_ROW]), u) for u in updates if step - 1 in self.trainer.active(u)]
        count, update = max(counts, key=lambda pair: pair[0])
        if count < settings.max_skipped_in_a_row:
            return count
        if saved_step == step - count and settings.keep_checkpoints > 1:
            saved.withdraw(saved_step)  # It holds the very weights that fail.
        section = next((name for name, value in vars(settings).items() if value is update.optimizer), "optimizer")
        advice = f"a lower --config.{section}.learning_rate"
        if hardware.suited(settings).compute.dtype != "float32":
            advice += " or --config.compute.dtype=float32"
        raise SicError(
            f"the loss or its gradient was not finite in {count} steps in a row. Run the command again with {advice}, "
            f"and it goes on from step {saved.latest or 0}"
        )
