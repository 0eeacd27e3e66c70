"""Finds a file that has the right checksums but too little for its picture, with far less work than decoding it."""

import contextlib
from typing import Any

import numpy as np

from sic_jax.coding.bitstream import alpha, container
from sic_jax.pictures.picture import check_size

# A photo's first level has a bit for about every 20 pixels, and its later ones have more.
_PIXELS_A_BIT = 64
# The values that the networks may be given. They take about a second of one core.
_WORK = 2**26


class _Enough(Exception):
    pass


def check(file: container.Container) -> None:
    """Starts to decode a bundled model's file if a level is implausibly short, as a flat picture's may also be."""
    header = file.header
    check_size(header.width, header.height, "the file's picture")
    if 8 * min(map(len, file.levels)) * _PIXELS_A_BIT >= header.width * header.height:
        return
    from sic_jax.codec import bundled, families, old_runtimes, runners  # Other files need no ONNX Runtime.

    model, left = bundled.find(header.fingerprint), _WORK
    if model is None or model.arch.levels != header.levels:
        return

    class Limited(runners.Runner):
        def __call__(self, program: str, *inputs: np.ndarray) -> Any:
            nonlocal left
            if (left := left - sum(each.size for each in inputs)) < 0:
                raise _Enough
            return super().__call__(program, *inputs)

    kind: Any = families.kind(model.arch.kind).scheme
    with contextlib.suppress(_Enough):
        old_runtimes.Readers(model, kind(model.arch, model.exact, Limited(model)), Limited).read(alpha.split(file)[1])
