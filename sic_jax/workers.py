"""Calls a function in a new Python process.

`multiprocessing` would fork, which JAX does not survive, or run the user's script again, and its pools cannot nest.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
import weakref
from collections.abc import Callable
from typing import Any

from sic_jax.errors import SicError


class Worker:
    """Stands for `function`, which is pickled once and keeps its state between calls.

    Errors and warnings come back to the caller. The process starts with the first call, and ends with its parent.
    """

    def __init__(self, function: Callable[..., Any], purpose: str) -> None:
        self._function, self._purpose, self._lock = function, purpose, threading.Lock()
        self._process: Any = None
        self._closed = False
        self._end: Callable[[], object] = lambda: None

    def __call__(self, *arguments: Any) -> Any:
        request = pickle.dumps(arguments)
        with self._lock:
            if self._closed:
                raise ValueError("the worker is closed")
            try:
                if self._process is None:
                    request = pickle.dumps(self._function) + request
                    self._start()
                self._process.stdin.write(request)
                self._process.stdin.flush()
                result, error, notes = pickle.load(self._process.stdout)
            except BaseException as failure:
                self._stop()  # Its answer would be taken for the next call's.
                if isinstance(failure, EOFError | OSError | pickle.UnpicklingError):
                    raise SicError(f"a process for {self._purpose} was killed or failed") from failure
                raise
        for note in notes:
            warnings.warn(note, stacklevel=2)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        """Waits for the call that is running, and refuses those that wait."""
        self._closed = True
        with self._lock:
            self._stop()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent.
        )
        self._end = weakref.finalize(self, _kill, self._process, os.getpid())

    def _stop(self) -> None:
        self._end()
        self._process = None


def _kill(process: subprocess.Popen, parent: int) -> None:
    if os.getpid() == parent:
        with contextlib.suppress(BrokenPipeError), process:
            process.kill()


def serve() -> None:
    # A cluster warns every process of a job. The parent must still finish its step and save.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        function = pickle.load(sys.stdin.buffer)
        while True:
            arguments, result, error = pickle.load(sys.stdin.buffer), None, None
            with warnings.catch_warnings(record=True) as notes:
                try:
                    result = function(*arguments)
                except Exception as failure:
                    error = failure
            pickle.dump((result, error, [note.message for note in notes]), answers)
            answers.flush()
    os._exit(0)
