"""Turns SIGTERM and Ctrl-C into a request to save and stop."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

import jax
from jax.experimental import multihost_utils


@contextlib.contextmanager
def watch() -> Iterator[Callable[[int], int]]:
    """Gives a function to call after every step. It returns the signal that asks the run to stop, or 0."""
    if jax.process_count() > 1:
        # JAX's runtime catches SIGTERM on any host, and has all of them agree on a step.
        yield lambda step: signal.SIGTERM if multihost_utils.reached_preemption_sync_point(step) else 0
        return
    received = 0
    in_main_thread = threading.current_thread() is threading.main_thread()

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal received
        if received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received = number

    earlier = {n: signal.signal(n, note) for n in (signal.SIGTERM, signal.SIGINT) if in_main_thread}
    try:
        yield lambda step: received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
