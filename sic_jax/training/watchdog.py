"""Ends a process that has stopped making progress, so that whatever launched it can start it again."""

import os
import sys
import threading


class Watchdog:
    """Exits the whole process with status 1 unless `feed` is called every so many seconds.

    A process that waits for a lost host or a stalled bucket does so in compiled code, which no exception can reach.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._fed, self._stopped = seconds, threading.Event(), False
        if seconds:
            threading.Thread(target=self._watch, daemon=True).start()

    def feed(self) -> None:
        self._fed.set()

    def stop(self) -> None:
        self._stopped = True
        self.feed()

    def _watch(self) -> None:
        while self._fed.wait(self._seconds):
            self._fed.clear()
            if self._stopped:
                return
        message = f"no step has finished in {self._seconds:g} seconds (--timeout); the same command resumes"
        print(f"sic: error: {message}", file=sys.stderr, flush=True)
        os._exit(1)
