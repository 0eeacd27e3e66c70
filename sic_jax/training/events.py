"""TensorBoard's records, as bytes. tensorboardX's own writer uploads a whole file each time, and dies on a failure."""

import struct
import time
from typing import Any

import numpy as np
from tensorboardX import summary
from tensorboardX.proto.event_pb2 import Event, SessionLog
from tensorboardX.record_writer import masked_crc32c


def header() -> bytes:
    """What each file starts with."""
    return _record(file_version="brain.Event:2")


def restart(step: int) -> bytes:
    """Makes TensorBoard forget what it has read of this step and later ones."""
    return _record(step=step, session_log=SessionLog(status=SessionLog.START))


def scalars(step: int, values: dict[str, float]) -> bytes:
    return _record(step=step, summary={"value": [{"tag": tag, "simple_value": x} for tag, x in values.items()]})


def picture(step: int, name: str, pixels: np.ndarray) -> bytes:
    """Of uint8 [H, W, 3]."""
    return _record(step=step, summary=summary.image(name, pixels, dataformats="HWC"))


def _record(**fields: Any) -> bytes:
    event = Event(wall_time=time.time(), **fields).SerializeToString()
    return b"".join(part + struct.pack("<I", masked_crc32c(part)) for part in (struct.pack("<Q", len(event)), event))
