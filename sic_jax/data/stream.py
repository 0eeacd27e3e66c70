"""What the training loop asks of its data."""

from collections.abc import Generator, Sequence
from typing import Protocol

import numpy as np

# "pixels" is uint8 [B, H, W, C]. Labelled data adds "labels", and for maps also "side", the maps at 1/8 size.
Rows = dict[str, np.ndarray]


class Stream(Protocol):
    """Endless examples, of which the nth depends only on n and the seed."""

    def __len__(self) -> int:
        """The number of pictures."""

    @property
    def skipped(self) -> int:
        """How many unusable pictures this process has met."""

    def batches(self, first_step: int, batch_size: int, rows: Sequence[int]) -> Generator[Rows, None, None]:
        """This host's `rows` of each global batch from `first_step` on."""
