"""Prepares a folder's files: small pictures side by side, each on one core, then large ones in turn, on all."""

import collections
import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from sic_jax import devices
from sic_jax.cli.conversion import Conversion, Result
from sic_jax.coding.runtime import sessions
from sic_jax.errors import SicError, SicWarning

# Up to this many pixels, a worker needs about half a gigabyte.
SMALL = 2**21

_conversion: Conversion  # In a worker.


class Outcome(NamedTuple):
    source: Path
    result: Result | None = None  # With no error either, the picture is too large for a worker.
    error: str = ""
    warnings: tuple[str, ...] = ()


@contextlib.contextmanager
def outcomes(conversion: Conversion, outputs: dict[Path, Path], jobs: int | None) -> Iterator[Iterator[Outcome]]:
    """One for each input. The workers write nothing, and have started by the time that the block does."""
    with _cores_limited(min(jobs or sys.maxsize, sessions.threads())):
        count, method = min(sessions.threads(), len(outputs)), _start_method(conversion)
        if count < 2 or not method:
            yield (_attempt(conversion, *names) for names in outputs.items())
            return
        pool = ProcessPoolExecutor(count, multiprocessing.get_context(method), _start_worker, (conversion,))
        try:
            futures = (pool.submit(_attempt_if_small, *names) for names in outputs.items())
            # A few are ahead for each worker, since a finished one holds its output in memory.
            ahead = collections.deque(itertools.islice(futures, 4 * count))

            def in_order() -> Iterator[Outcome]:
                large = []
                for outcome in _results(ahead, futures):
                    if outcome.result or outcome.error:
                        yield outcome
                    else:
                        large.append(outcome.source)
                pool.shutdown()  # It frees their memory.
                yield from (_attempt(conversion, source, outputs[source]) for source in large)

            yield in_order()
        except BrokenExecutor as error:
            raise SicError("a worker process was killed, perhaps for want of memory: give a lower --jobs") from error
        finally:
            pool.shutdown(cancel_futures=True)


def _results(ahead: collections.deque[Future[Outcome]], later: Iterator[Future[Outcome]]) -> Iterator[Outcome]:
    while ahead:
        yield ahead.popleft().result()
        ahead.extend(itertools.islice(later, 1))


def _start_method(conversion: Conversion) -> str | None:
    """None where this process should do the work alone."""
    if conversion.uses_every_core or multiprocessing.current_process().daemon:
        return None
    has_jax = bool(sys.modules.get("jax"))
    if sys.platform == "linux" and not has_jax:
        return "fork"
    if has_jax and devices.attached() != "cpu":
        return None
    # A spawned process runs the main script again, which only our own is sure to allow.
    return "spawn" if conversion.args.standalone else None


@contextlib.contextmanager
def _cores_limited(count: int) -> Iterator[None]:
    before = os.environ.get("OMP_NUM_THREADS")
    os.environ["OMP_NUM_THREADS"] = str(count)
    try:
        yield
    finally:
        del os.environ["OMP_NUM_THREADS"]
        if before is not None:
            os.environ["OMP_NUM_THREADS"] = before


def _start_worker(conversion: Conversion) -> None:
    global _conversion
    _conversion = conversion
    os.environ["OMP_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and the command reports it once.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _attempt_if_small(source: Path, output: Path) -> Outcome:
    return _attempt(_conversion, source, output, SMALL)


def _attempt(conversion: Conversion, source: Path, output: Path, most_pixels: int | None = None) -> Outcome:
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", SicWarning)
        try:
            outcome = Outcome(source, conversion.prepare(source, output, most_pixels))
        except (SicError, OSError, MemoryError) as error:
            outcome = Outcome(source, error=str(error) or "out of memory")
    return outcome._replace(warnings=tuple(dict.fromkeys(str(note.message) for note in notes)))
