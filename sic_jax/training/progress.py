"""What a run tells its user: notes, and a progress bar with the time left."""

import datetime
import time
from types import TracebackType
from typing import Any, Self

import jax
import numpy as np
from clu.metrics import Average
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
        self._total, self._compiled = total, False
        self._seconds, self._time = _times(0, 0, steps=0), time.monotonic()

    def advance(self, step: int, waited: float) -> None:
        """Counts a finished step, before which `waited` seconds passed waiting for data."""
        self._bar.update(self._task, completed=step)
        now = time.monotonic()
        self._seconds, self._time = self._seconds.merge(_times(now - self._time, waited, steps=1)), now
        if not self._compiled:
            # The first step's time is mostly compilation, which says nothing about the rest.
            self._compiled = True
            self.restart()
            self._bar.update(self._task, description="")

    def report(self, step: int, loss: float) -> dict[str, float]:
        """Shows a logged step, and returns the speed since the one before."""
        text, speed, left = f"loss {loss:.4g}", {}, ""
        if self._seconds.count:
            # The devices have only now finished the last step.
            seconds, waited = self._seconds.merge(_times(time.monotonic() - self._time, 0, steps=0)).compute().tolist()
            speed = {"seconds_per_step": seconds, "data_wait": waited / seconds}
            text += f"  {seconds:.2f} s/step  {speed['data_wait']:.1%} waiting for data"
            left = f"  {datetime.timedelta(seconds=round((self._total - step) * seconds))} left"
        self._bar.update(self._task, description=text)
        if not self._live:
            say(f"step {step}/{self._total}  {text}{left}")
        self.restart()
        return speed

    def restart(self) -> None:
        """Starts the next measurement of speed now."""
        self._seconds, self._time = _times(0, 0, steps=0), time.monotonic()

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._live:
            self._bar.stop()


def _times(seconds: float, waited: float, steps: int) -> Average:
    """In NumPy, so that keeping time gives the devices no work."""
    total: Any = np.array([seconds, waited], np.float64)
    return Average(total, steps)
