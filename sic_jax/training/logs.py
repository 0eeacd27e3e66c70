"""`metrics.jsonl` and TensorBoard events.

A local file is appended to. An object in a bucket can only be replaced, so there a log grows in pieces of bounded size.
The pieces of the metrics are joined into `metrics.jsonl` whenever a run starts or stops.
"""

import contextlib
import json
import math
import re
import tempfile
import time
import warnings
from collections.abc import Callable
from types import TracebackType
from typing import Self

import jax
import numpy as np
from etils import epath

from sic_jax.errors import SicError, SicWarning
from sic_jax.training import events
from sic_jax.training.uploads import Uploads
from sic_jax.training.workdir import Workdir

_PIECE_BYTES = 32_768
# How long a checkpoint, and the end of a run, wait for a bucket to take the logs.
_FLUSH_SECONDS, _CLOSE_SECONDS = 5.0, 20.0


class Logs:
    """Goes on from step `start`: whatever an earlier process logged past it will be logged again, so it goes."""

    def __init__(self, workdir: Workdir, start: int) -> None:
        self._workdir, self._writes = workdir, jax.process_index() == 0
        self._uploads: Uploads | None = None
        if not self._writes:
            return
        self._lines = [line for step, line in sorted(_read(workdir).items()) if step <= start]
        if workdir.metrics.exists() or self._lines:
            workdir.write(workdir.metrics, b"".join(self._lines))
        for piece in _pieces(workdir):
            workdir.remove(piece)
        # TensorBoard reads files in the order of their names.
        name = f"events.out.tfevents.{time.time():017.6f}"
        self._metrics: _File | _Pieces
        self._events: _File | _Pieces
        if workdir.remote:
            self._uploads = Uploads()
            self._metrics = _Pieces(self._uploads, lambda n: workdir.path / f"metrics-{n:06}.jsonl", b"")
            self._events = _Pieces(self._uploads, lambda n: workdir.path / f"{name}.{n:06}", events.header())
        else:
            self._metrics, self._events = _File(workdir.metrics), _File(workdir.path / name)
            self._events.append(events.header())
        self._events.append(events.restart(start + 1))

    def scalars(self, step: int, values: dict[str, float]) -> None:
        if not self._writes:
            return
        # JSON has no NaN or infinity.
        finite = {name: value for name, value in values.items() if math.isfinite(value)}
        self._lines.append(json.dumps({"step": step, "loss": None} | dict.fromkeys(values) | finite).encode() + b"\n")
        self._metrics.append(self._lines[-1])
        self._events.append(events.scalars(step, finite))

    def picture(self, step: int, name: str, pixels: np.ndarray) -> None:
        """Logs uint8 [H, W, 3]."""
        if self._writes:
            self._events.append(events.picture(step, name, pixels))

    def flush(self) -> None:
        """Gives a bucket a little time to take what has been logged."""
        if self._uploads is not None:
            self._uploads.wait(_FLUSH_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._uploads is None:
            return
        self._uploads.put(self._workdir.metrics, b"".join(self._lines))
        arrived = self._uploads.wait(_CLOSE_SECONDS)
        self._uploads.close()
        if not arrived:
            # No later start could log these steps again, so they are kept on this machine.
            with tempfile.NamedTemporaryFile(prefix="sic-metrics-", suffix=".jsonl", delete=False) as copy:
                copy.writelines(self._lines)
            message = f"the last logs did not reach {self._workdir.path}: copy {copy.name} to {self._workdir.metrics}"
            warnings.warn(message, SicWarning, stacklevel=1)
            return
        with contextlib.suppress(Exception):  # They repeat what is joined, and the next start removes them.
            for piece in _pieces(self._workdir):
                piece.unlink()


class _File:
    def __init__(self, path: epath.Path) -> None:
        self._path = path

    def append(self, data: bytes) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(data)
        except OSError as error:
            raise SicError(f"cannot write {self._path}: {error.strerror or error}") from error


class _Pieces:
    """The last piece is replaced until it is full. Each starts with `header`."""

    def __init__(self, uploads: Uploads, path: Callable[[int], epath.Path], header: bytes) -> None:
        self._uploads, self._path, self._header = uploads, path, header
        self._number, self._content = 0, header

    def append(self, data: bytes) -> None:
        if len(self._content) >= _PIECE_BYTES:
            self._number, self._content = self._number + 1, self._header
        self._content += data
        self._uploads.put(self._path(self._number), self._content)


def _pieces(workdir: Workdir) -> list[epath.Path]:
    return sorted(path for path in workdir.path.iterdir() if re.fullmatch(r"metrics-\d{6}\.jsonl", path.name))


def _read(workdir: Workdir) -> dict[int, bytes]:
    """Each logged step's line."""
    found: dict[int, bytes] = {}
    for file in [workdir.metrics] * workdir.metrics.exists() + _pieces(workdir):
        lines = file.read_bytes().splitlines(keepends=True)
        if lines and not lines[-1].endswith(b"\n") and lines[-1].startswith((b"{", b"\0")):
            lines.pop()  # The machine stopped in the middle of it.
        try:
            found |= {int(json.loads(line)["step"]): line for line in lines}
        except (ValueError, KeyError, TypeError) as error:
            raise SicError(f"{file} is damaged; mend it or move it away") from error
    return found
