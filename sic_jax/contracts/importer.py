"""What `sic import` asks of a family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sic_jax.contracts.model import Model

# A PyTorch state dictionary, without the prefixes of DataParallel and torch.compile.
State = dict[str, np.ndarray]


class Importer(NamedTuple):
    reads: str  # Completes "a checkpoint of".
    recognises: Callable[[State], bool]
    convert: Callable[[State, str], Model]  # Also takes the file's name, for messages.
