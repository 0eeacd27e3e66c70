"""Runs small graphs side by side, each on one thread, while the caller does serial work."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sic_jax.coding.runtime import sessions

# Takes a function and its arguments, and gives a function that waits for the result.
Start = Callable[..., Callable[[], Any]]


@contextlib.contextmanager
def background() -> Iterator[Start]:
    """The threads last only as long as the block, so a fork finds none to miss. What has not begun then is dropped."""
    threads = sessions.threads()
    pool = ThreadPoolExecutor(threads, "sic_jax", sessions.keep_to_this_thread)

    def start(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        if threads > 1:
            with contextlib.suppress(RuntimeError):  # A pool refuses work once the main thread has ended.
                return pool.submit(function, *arguments).result
        return functools.cache(functools.partial(function, *arguments))

    try:
        yield start
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
