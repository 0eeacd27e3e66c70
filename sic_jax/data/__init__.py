"""Pictures to train and score on, for any training loop.

`open_source` gives random access to a set of pictures, and `Crops` turns one into endless batches of uint8
[B, size, size, 3]. A batch depends only on the seed and its step, so a loop resumes by naming the step.

Example:
    >>> from sic_jax import data
    >>> crops = data.Crops(data.open_source("bundled:train"), size=64, seed=0)
    >>> next(crops.batches(first_step=0, batch_size=8, rows=range(8)))["pixels"].shape
    (8, 64, 64, 3)
"""

import importlib
from typing import TYPE_CHECKING, Any

from sic_jax.data.sources import Source, hold_out, open_source

if TYPE_CHECKING:
    from sic_jax.data.crops import Crops

__all__ = ["Crops", "Source", "hold_out", "open_source"]


def __getattr__(name: str) -> Any:
    if name == "Crops":  # Grain is slow to import, and scoring has no use for it.
        return importlib.import_module("sic_jax.data.crops").Crops
    raise AttributeError(f"module 'sic_jax.data' has no attribute {name!r}")
