"""Pictures to train and score on, for any training loop.

`open_source` gives random access to a set of pictures, and `Crops` turns one into endless batches of uint8
[B, size, size, 3]. A batch depends only on the seed and its step, so a loop resumes by naming the step.

Examples:
    >>> from sic_jax import data
    >>> crops = data.Crops(data.open_source("bundled:train"), size=64, seed=0)
    >>> next(crops.batches(first_step=0, batch_size=8, rows=range(8)))["pixels"].shape
    (8, 64, 64, 3)

`tfds:NAME[:SPLIT]` reads the feature `image`, `hr` or `image_left` of a TensorFlow data set. The split is `train` for
training, `validation` for evaluation during it, and `test` for `sic eval`. A read that fails is tried three more times.
Prepare the set once as ArrayRecord files under `TFDS_DATA_DIR`, which may be a `gs://` path. Only that needs
TensorFlow, so give it an environment of its own. This has met only small stand-ins for OpenImages' downloads:

    python -m venv tfds-env
    tfds-env/bin/pip install tensorflow tensorflow-datasets importlib-resources
    TFDS_DATA_DIR=FOLDER tfds-env/bin/python -c 'import tensorflow_datasets as tfds
    tfds.builder("open_images_v4", file_format="array_record").download_and_prepare()'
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
