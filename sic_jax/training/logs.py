"""`metrics.jsonl` and TensorBoard events."""

import json
import math
from types import TracebackType
from typing import Self

import jax
import numpy as np
from tensorboardX import SummaryWriter

from sic_jax.errors import SicError
from sic_jax.training.workdir import Workdir


class Logs:
    """Goes on from step `start`: whatever an earlier process logged past it will be logged again, so it goes."""

    def __init__(self, workdir: Workdir, start: int) -> None:
        self._workdir = workdir
        self._lines: list[str] = []
        self._events: SummaryWriter | None = None
        if jax.process_index() != 0:
            return
        if workdir.metrics.exists():
            try:
                lines = workdir.metrics.read_text().splitlines()
                self._lines = [line for line in lines if json.loads(line)["step"] <= start]
            except (ValueError, KeyError, TypeError) as error:
                raise SicError(f"{workdir.metrics} is damaged; mend it or move it away") from error
            self._publish()
        self._events = SummaryWriter(str(workdir.path), purge_step=start + 1 if start else None)

    def scalars(self, step: int, values: dict[str, float]) -> None:
        if self._events is None:
            return
        # JSON has no NaN or infinity.
        finite = {name: value for name, value in values.items() if math.isfinite(value)}
        self._lines.append(json.dumps({"step": step, "loss": None} | dict.fromkeys(values) | finite))
        self._publish()
        for name, value in finite.items():
            self._events.add_scalar(name, value, step)
        self._events.flush()

    def picture(self, step: int, name: str, pixels: np.ndarray) -> None:
        """Logs uint8 [H, W, 3]."""
        if self._events is not None:
            self._events.add_image(name, pixels, step, dataformats="HWC")

    def _publish(self) -> None:
        self._workdir.write(self._workdir.metrics, "".join(f"{line}\n" for line in self._lines).encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._events is not None:
            self._events.close()
