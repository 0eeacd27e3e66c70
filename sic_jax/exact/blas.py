"""Holds BLAS to one thread.

Its own threads spin while they wait. That makes many small products tens of times slower on a busy machine, and
takes the cores from whatever runs next.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

import threadpoolctl


class _Limit:
    """The limit is the whole process's, so the first caller sets it and the last one lifts it."""

    def __init__(self) -> None:
        self.lock, self.users, self.restore = threading.Lock(), 0, contextlib.ExitStack()


_limit, _controller = _Limit(), functools.cache(threadpoolctl.ThreadpoolController)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=functools.partial(_Limit.__init__, _limit))


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    with _limit.lock:
        if not _limit.users:
            _limit.restore.enter_context(_controller().limit(limits=1, user_api="blas"))
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                _limit.restore.close()
