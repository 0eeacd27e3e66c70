"""Times repeated work on a device."""

import time
from collections.abc import Callable


def seconds_each(work: Callable[[], object], finish: Callable[[], object], seconds: float) -> float:
    """The mean over about `seconds`, after half as long to warm up. `finish` waits for the device."""
    for duration in (seconds / 2, seconds):
        start, count = time.perf_counter(), 0
        while count < 2 or time.perf_counter() < start + duration:
            work()
            count += 1
        finish()
        each = (time.perf_counter() - start) / count
    return each
