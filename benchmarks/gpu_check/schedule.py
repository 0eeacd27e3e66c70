"""Runs the parts side by side while they compile, and then one at a time for their timings."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.gpu_check.parts import PARTS
from sic_jax.coding.runtime import sessions

_ROOT = Path(__file__).parents[2]
# The share of the time that is kept for the timings.
_FOR_TIMINGS = 0.25
_LOG_CHARACTERS = 1500

Record = Callable[[str, dict[str, Any]], None]


class _Running:
    def __init__(self, name: str, options: dict[str, Any], folder: Path) -> None:
        self.name, self._folder, self._start = name, folder, time.monotonic()
        folder.mkdir()
        command = [sys.executable, "-m", "benchmarks.gpu_check.parts", name, str(folder), json.dumps(options)]
        env = os.environ | {"XLA_FLAGS": f"{PARTS[name].xla_flags} {os.environ.get('XLA_FLAGS', '')}"}
        with open(folder / "log", "wb") as log:
            self.process = subprocess.Popen(
                command, cwd=_ROOT, env=env, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )

    @property
    def waits(self) -> bool:
        return (self._folder / "ready").exists()

    def finish(self) -> dict[str, Any]:
        """Ends it if it must, and gives its result."""
        code = self.process.poll()
        self.kill()
        unfinished = {"status": "out of time"} if code is None else {"status": "failed", "cause": f"exit status {code}"}
        result = self._read("early.json") | (self._read("result.json") or unfinished)
        if result["status"] not in ("passed", "missing"):
            result["log"] = (self._folder / "log").read_text(errors="replace")[-_LOG_CHARACTERS:]
        return result | {"seconds": round(time.monotonic() - self._start, 1)}

    def _read(self, name: str) -> dict[str, Any]:
        return json.loads(file.read_text()) if (file := self._folder / name).exists() else {}

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()


def run_parts(names: Sequence[str], options: dict[str, Any], folder: Path, seconds: float, record: Record) -> None:
    """Starts them in the order given. The lightest timing comes first, so that the heaviest has the memory."""
    end, todo, at_once = time.monotonic() + seconds, list(names), max(sessions.threads() * 3 // 4, 1)
    running: list[_Running] = []
    try:
        while time.monotonic() < end - _FOR_TIMINGS * seconds and (todo or not all(each.waits for each in running)):
            if todo and sum(not each.waits for each in running) < at_once:
                running.append(_Running(todo[0], options, folder / todo[0].replace("/", "-")))
                todo.pop(0)
            time.sleep(0.05)
            for each in [each for each in running if each.process.poll() is not None]:
                running.remove(each)
                record(each.name, each.finish())
        for name in todo:
            record(name, {"status": "out of time"})
        for each in sorted(running, key=lambda each: (each.waits, PARTS[each.name].turn)):
            if each.waits:  # One that hangs must leave time for the others.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    each.process.communicate(b"\n", (end - time.monotonic()) / min(len(running), 2))
            running.remove(each)
            record(each.name, each.finish())
    finally:
        for each in running:
            each.kill()
