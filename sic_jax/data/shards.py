"""Random access to many ArrayRecord files, of which only some are open at a time."""

import functools
import sys
import textwrap
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from sic_jax.errors import SicError

_PAUSES = (0.1, 1.0, 4.0)  # Seconds before each further try.


class StorageError(SicError):
    """A read failed, and might succeed later. To skip the picture would make the run depend on that accident."""


class Shards:
    """The records of TFDS's file instructions. ArrayRecord's source keeps each file open; OpenImages has 1,024."""

    def __init__(self, instructions: Sequence[Any]) -> None:
        from array_record.python.array_record_data_source import ArrayRecordDataSource

        self._instructions = instructions
        self._starts = np.cumsum([0, *(each.take for each in instructions)])
        # A file closes when it has left the cache and no thread is reading it.
        self._open = functools.lru_cache(_most_open())(lambda shard: ArrayRecordDataSource([instructions[shard]]))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> bytes:
        if not 0 <= index < len(self):
            raise IndexError(index)
        shard, pauses = int(np.searchsorted(self._starts, index, "right")) - 1, list(_PAUSES)
        while True:
            try:
                if record := self._open(shard)[index - int(self._starts[shard])]:
                    return record
                raise OSError("it gave no data")  # ArrayRecord has no other sign of a read that failed.
            except (RuntimeError, OSError, ValueError, IndexError) as error:
                self._open.cache_clear()  # A reader that has failed stays failed.
                if not pauses:
                    reason = textwrap.shorten(str(error), 300)
                    raise StorageError(f"cannot read {self._instructions[shard].filename}: {reason}") from error
                time.sleep(pauses.pop(0))


def _most_open() -> int:
    """A small share of the process's file descriptors, since a file in a bucket takes several."""
    if sys.platform == "win32":
        return 64
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return 4096 if limit == resource.RLIM_INFINITY else max(limit // 8, 1)
