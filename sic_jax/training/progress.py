"""What a run tells its user: notes, and a progress bar with the time left."""

import datetime
import time
from typing import Any, Self

import jax
import numpy as np
from clu.metrics import Average

from sic_jax.progress import Bar


def say(message: str) -> None:
    """Prints on the first host only."""
    if jax.process_index() == 0:
        print(message, flush=True)


class Progress:
    """A bar on a terminal or in a notebook; elsewhere, a line for each logged step."""

    def __init__(self, start: int, total: int) -> None:
        self._bar = Bar(total, "compiling", done=start, shown=jax.process_index() == 0)
        self._total, self._compiled = total, False
        self._seconds, self._time = _times(0, 0, steps=0), time.monotonic()

    def advance(self, step: int, waited: float) -> None:
        """Counts a finished step, before which `waited` seconds passed waiting for data."""
        self._bar.update(step)
        now = time.monotonic()
        self._seconds, self._time = self._seconds.merge(_times(now - self._time, waited, steps=1)), now
        if not self._compiled:
            # The first step's time is mostly compilation, which says nothing about the rest.
            self._compiled = True
            self.restart()
            self._bar.update(text="")

    def report(self, step: int, loss: float) -> dict[str, float]:
        """Shows a logged step, and returns the speed since the one before."""
        text, speed, left = f"loss {loss:.4g}", {}, ""
        if self._seconds.count:
            # The devices have only now finished the last step.
            seconds, waited = self._seconds.merge(_times(time.monotonic() - self._time, 0, steps=0)).compute().tolist()
            speed = {"seconds_per_step": seconds, "data_wait": waited / seconds}
            text += f"  {seconds:.2f} s/step  {speed['data_wait']:.1%} waiting for data"
            left = f"  {datetime.timedelta(seconds=round((self._total - step) * seconds))} left"
        self._bar.update(text=text)
        if not self._bar.live:
            say(f"step {step}/{self._total}  {text}{left}")
        self.restart()
        return speed

    def restart(self) -> None:
        """Starts the next measurement of speed now."""
        self._seconds, self._time = _times(0, 0, steps=0), time.monotonic()

    def __enter__(self) -> Self:
        self._bar.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.__exit__(*error)


def _times(seconds: float, waited: float, steps: int) -> Average:
    """In NumPy, so that keeping time gives the devices no work."""
    total: Any = np.array([seconds, waited], np.float64)
    return Average(total, steps)
