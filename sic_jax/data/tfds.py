"""Data sets that TensorFlow Datasets has prepared, read without TensorFlow."""

import json
import shlex
from typing import Any

import numpy as np

from sic_jax.data.shards import Shards
from sic_jax.errors import SicError
from sic_jax.pictures import images

# In order of preference: most data sets, DIV2K, Cityscapes.
_IMAGE_KEYS = ("image", "hr", "image_left")
_BUILD_NEEDS = "tensorflow tensorflow-datasets importlib-resources"


class TfdsSource:
    """A data set already prepared as ArrayRecord under TFDS_DATA_DIR. Nothing is ever downloaded."""

    def __init__(self, spec: str, default_split: str) -> None:
        try:
            import tensorflow_datasets as tfds
        except ImportError as error:
            raise SicError("TFDS data needs the `tfds` extra: pip install tensorflow-datasets") from error
        self._opened_as = spec, default_split
        name, split = _split_spec(spec)
        builder = _prepared_builder(tfds, name)
        keys = [key for key in _IMAGE_KEYS if key in builder.info.features]
        if not keys:
            raise SicError(f"tfds:{name} has no feature called {' or '.join(_IMAGE_KEYS)}")
        self._key, self._prefix = keys[0], f"{name}:{split or default_split}"
        # Pictures come still encoded, so that they pass through the same reader as files do.
        features = builder.info.features.items()
        decoders = {key: tfds.decode.SkipDecoding() for key, kind in features if isinstance(kind, tfds.features.Image)}
        try:
            self._records = builder.as_data_source(split or default_split, decoders=decoders)
        except (ValueError, KeyError, AssertionError, NotImplementedError) as error:
            splits = ", ".join(builder.info.splits)
            reason = " ".join(str(error).split())
            raise SicError(f"cannot read tfds:{self._prefix} (its splits: {splits}): {reason}") from error
        self._records.data_source = Shards(builder.info.splits[split or default_split].file_instructions)

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        """Another process opens the files for itself."""
        return TfdsSource, self._opened_as

    def __len__(self) -> int:
        return len(self._records)

    def name(self, index: int) -> str:
        return f"{self._prefix}/{index}"

    def read(self, index: int) -> np.ndarray:
        return images.read_rgb(images.decode(self._records[index][self._key], self.name(index)))

    def feature(self, index: int, key: str) -> Any:
        """Another feature of an example. A picture comes as the content of its file."""
        record = self._records[index]
        if key not in record:
            raise SicError(f"tfds:{self._prefix} has no feature called {key}")
        return record[key]


def _split_spec(spec: str) -> tuple[str, str]:
    """NAME may end in a version, and SPLIT may hold a slice: `clic:1.0.0:train[:10%]`."""
    name, _, split = spec.partition(":")
    if split[:1].isdigit():
        version, _, split = split.partition(":")
        name = f"{name}:{version}"
    return name, split


def _prepared_builder(tfds: Any, name: str) -> Any:
    # `tfds.builder` may ask a public bucket for metadata; this reads only the data folder.
    try:
        return tfds.core.read_only_builder.builder_from_files(name)
    except (tfds.core.DatasetNotFoundError, ValueError) as error:
        # The command `tfds build` would also need Apache Beam.
        build = f'tfds.builder({json.dumps(name)}, file_format="array_record").download_and_prepare()'
        raise SicError(
            f"tfds:{name} is not prepared under TFDS_DATA_DIR (default ~/tensorflow_datasets). That takes TensorFlow, "
            f"so in another environment run `pip install {_BUILD_NEEDS}` "
            f"and `python -c {shlex.quote(f'import tensorflow_datasets as tfds; {build}')}`"
        ) from error
