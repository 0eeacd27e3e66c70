"""Spreads NumPy work over the cores, with BLAS on one thread in each.

BLAS's own threads would leave everything but the products on one core. They also spin while they wait, which makes
many small products tens of times slower on a busy machine.
"""

import collections
import contextlib
import contextvars
import functools
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import threadpoolctl

_MOST_THREADS = 16
_buffers = threading.local()


class _Blas:
    """The limit is the whole process's, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._controller = threadpoolctl.ThreadpoolController().select(user_api="blas")
        self._lock, self._users, self._restore = threading.Lock(), 0, contextlib.ExitStack()
        # What the user has allowed BLAS, with OMP_NUM_THREADS or the like, is what this module takes.
        allowed = [library["num_threads"] for library in self._controller.info()]
        self.threads = min(*allowed, _MOST_THREADS, os.cpu_count() or 1)
        self.pool = ThreadPoolExecutor(max(self.threads - 1, 1), "sic_jax")

    @contextlib.contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._restore.enter_context(self._controller.limit(limits=1))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


# The first call is locked: a second `_Blas` could take the first one's limit for the user's.
_creating, _created = threading.Lock(), functools.cache(_Blas)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_creating.acquire, after_in_parent=_creating.release, after_in_child=_creating.release)
    os.register_at_fork(after_in_child=_created.cache_clear)  # A child has none of the pool's threads.


def _blas() -> _Blas:
    with _creating:
        return _created()


def threads() -> int:
    return _blas().threads


def single_threaded() -> contextlib.AbstractContextManager[None]:
    """Holds BLAS to one thread."""
    return _blas().single_threaded()


def scratch(name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that this thread may use until it asks for the same name again.

    A new one of several megabytes would come from the system each time, whose page faults cost more than the work.
    """
    size, buffers = math.prod(shape) * dtype.itemsize, vars(_buffers)
    if name not in buffers or len(buffers[name]) < size:
        buffers[name] = np.empty(size, np.uint8)
    return buffers[name][:size].view(dtype).reshape(shape)


def product(name: str, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b in `scratch`. The batch axes are those of the array that has more of them."""
    shape = *max(a.shape[:-2], b.shape[:-2], key=len), a.shape[-2], b.shape[-1]
    return np.matmul(a, b, out=scratch(name, shape, b.dtype))


def spans(length: int, longest: int, multiple: int = 1) -> list[slice]:
    """Cuts a length into nearly equal parts of at most about `longest`, which start at multiples of `multiple`."""
    units = -(-length // multiple)
    count = min(-(-length // max(longest, 1)), units)
    edges = [min(units * index // count * multiple, length) for index in range(count + 1)]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def over_blocks(
    work: Callable[[slice, slice], None], height: int, width: int, area: int, multiple: tuple[int, int] = (1, 1)
) -> None:
    """Calls `work` with the rows and columns of blocks of about `area` that cover a grid."""
    columns = spans(width, max(area // height, 5 * math.isqrt(area)), multiple[1])
    count = -(-height // max(area // columns[0].stop, multiple[0]))
    if 1 < count * len(columns) < 4 * threads():
        count += -count % threads()  # Or one thread would do the last block alone.
    rows = spans(height, -(-height // count), multiple[0])
    _share([functools.partial(work, *block) for block in itertools.product(rows, columns)])


def _share(jobs: Sequence[Callable[[], object]]) -> None:
    """Runs jobs, started in order, on this thread and on any of the pool's that are free."""
    waiting, helpers = collections.deque(jobs), list[Future[None]]()

    def work() -> None:
        try:
            while True:
                try:
                    job = waiting.popleft()
                except IndexError:
                    return
                job()
        finally:
            waiting.clear()  # After an error, nothing more is started.

    with single_threaded():
        try:
            with contextlib.suppress(RuntimeError):  # The pool refuses work once the main thread has ended.
                # The context holds the caller's `np.errstate`.
                helpers.extend(_blas().pool.submit(contextvars.copy_context().run, work) for _ in jobs[1 : threads()])
            work()
        finally:
            waiting.clear()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
