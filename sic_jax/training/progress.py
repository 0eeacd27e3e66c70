"""What a run tells its user: notes, and a progress bar with the time left."""

import datetime
import time
from types import TracebackType
from typing import Self

import jax
from rich import progress
from rich.console import Console


def say(message: str) -> None:
    """Prints on the first host only."""
    if jax.process_index() == 0:
        print(message, flush=True)


class Progress:
    """A bar on a terminal or in a notebook; elsewhere, a line for each logged step."""

    def __init__(self, start: int, total: int) -> None:
        console = Console()
        self._live = jax.process_index() == 0 and (console.is_terminal or console.is_jupyter)
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left  {task.description}", markup=False),
            console=console,
            disable=not self._live,
            refresh_per_second=2,
        )
        self._task = self._bar.add_task("compiling", total=total, completed=start)
        self._total, self._step, self._time, self._waited = total, start, time.monotonic(), 0.0
        self._compiled = False

    def advance(self, step: int, waited: float) -> None:
        """Counts a finished step, before which `waited` seconds passed waiting for data."""
        self._bar.update(self._task, completed=step)
        self._waited += waited
        if not self._compiled:
            # The first step's time is mostly compilation, which says nothing about the rest.
            self._compiled, self._step, self._time, self._waited = True, step, time.monotonic(), 0.0
            self._bar.update(self._task, description="")

    def report(self, step: int, loss: float) -> dict[str, float]:
        """Shows a logged step, and returns the speed since the one before."""
        text, speed, seconds = f"loss {loss:.4g}", {}, time.monotonic() - self._time
        left = ""
        if step > self._step:
            speed = {"seconds_per_step": seconds / (step - self._step), "data_wait": self._waited / seconds}
            text += f"  {speed['seconds_per_step']:.2f} s/step  {speed['data_wait']:.1%} waiting for data"
            left = f"  {datetime.timedelta(seconds=round((self._total - step) * speed['seconds_per_step']))} left"
        self._bar.update(self._task, description=text)
        if not self._live:
            say(f"step {step}/{self._total}  {text}{left}")
        self.restart(step)
        return speed

    def restart(self, step: int) -> None:
        """Starts the next measurement of speed now."""
        self._step, self._time, self._waited = step, time.monotonic(), 0.0

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._live:
            self._bar.stop()
