"""Writes objects to a bucket in the background, so that one that fails or stalls cannot hold up training."""

import threading
import warnings

from etils import epath

from sic_jax.errors import SicWarning

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 60.0  # Seconds between tries.


class Uploads:
    """Objects go up one at a time, in the order of their first `put`. Each is tried until it arrives."""

    def __init__(self) -> None:
        self._waiting: dict[epath.Path, bytes] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        # A daemon, since nothing can interrupt a stalled request.
        threading.Thread(target=self._work, daemon=True).start()

    def put(self, file: epath.Path, data: bytes) -> None:
        """Takes the place of any content that is still waiting for the same object."""
        with self._changed:
            self._waiting[file] = data
            self._changed.notify_all()

    def wait(self, seconds: float) -> bool:
        """Whether everything arrived in that time."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._waiting, seconds)

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify_all()

    def _work(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
                if self._closed.is_set():
                    return
                file, data = next(iter(self._waiting.items()))
            try:
                file.write_bytes(data)
            except Exception as error:  # Storage libraries have errors of their own.
                if pause == _FIRST_PAUSE:
                    warnings.warn(f"cannot write {file}, and will try again: {error}", SicWarning, stacklevel=1)
                self._closed.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
                continue
            pause = _FIRST_PAUSE
            with self._changed:
                if self._waiting[file] is data:
                    del self._waiting[file]
                    self._changed.notify_all()
