"""The training loop that every objective shares."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable

import jax

from sic_jax.data.stream import Stream
from sic_jax.errors import SicError, SicWarning
from sic_jax.training import preemption
from sic_jax.training.checkpoints import Checkpoints
from sic_jax.training.logs import Logs
from sic_jax.training.progress import Progress, say
from sic_jax.training.settings import Settings
from sic_jax.training.trainer import State, Trainer
from sic_jax.training.validation import Validation
from sic_jax.training.workdir import Workdir

_IN_A_ROW = "skipped_in_a_row"


@dataclasses.dataclass(frozen=True)
class Loop:
    settings: Settings
    trainer: Trainer
    data: Stream
    validation: Validation | None
    workdir: Workdir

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
            workdir.write_model(trainer.export(state, max(start, self.settings.num_steps)))
            say(f"The model is {workdir.model}")
        return stopped_by

    def _steps(
        self, state: State, start: int, saved: Checkpoints, stop_signal: Callable[[int], int]
    ) -> tuple[State, int]:
        settings, last = self.settings, self.settings.num_steps
        batches = self.data.batches(start, settings.batch_size, self.trainer.layout.host_rows(settings.batch_size))
        earlier = None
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
                # Waiting for the step before, not for this one, keeps the devices busy.
                self._check_finite(earlier or metrics)
                earlier = metrics
                progress.advance(step, waited)

                evaluate = step % settings.eval_every == 0 or step == last
                if evaluate or step % settings.log_every == 0:
                    self._check_finite(metrics)
                    saved.check()
                    self._log(step, state, metrics, evaluate, logs, progress)
                # The log comes first: a line past the last checkpoint is dropped on resuming, but one that
                # is missing before it could never be made up.
                stopped_by = stop_signal(step)
                if stopped_by or step % settings.checkpoint_every == 0 or step == last:
                    saved.save(step, state)
                if stopped_by and step < last:
                    return state, stopped_by
        return state, 0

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
            progress.restart(step)
        logs.scalars(step, values)

    def _evaluate(self, validation: Validation, step: int, state: State, logs: Logs) -> dict[str, float]:
        scores, picture, summary = validation.run(self.trainer.export(state, step))
        logs.picture(step, "eval/pictures", picture)
        say(f"step {step} on data.eval  {summary}")
        return scores

    def _check_finite(self, metrics: dict[str, jax.Array]) -> None:
        in_a_row = max(int(value) for name, value in metrics.items() if name.endswith(_IN_A_ROW))
        if in_a_row >= self.settings.max_skipped_in_a_row:
            raise SicError(
                f"the loss or its gradient was not finite in {in_a_row} steps in a row. None of them changed the "
                "weights; try a lower optimizer.learning_rate, or compute.dtype=float32"
            )
