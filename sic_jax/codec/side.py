"""Checks the side information that a user gives against what the model sends."""

import os
from typing import Any

import numpy as np

from sic_jax.contracts.architecture import Architecture
from sic_jax.contracts.scheme import Side
from sic_jax.errors import SicError
from sic_jax.pictures import images, label_maps

_HOW = {"label": "--label N, or label=N", "segmentation": "--segmentation MAP.png, or segmentation=MAP"}


def check_given(arch: Architecture, label: object, segmentation: object) -> None:
    """Refuses side information that is missing, or that the model has no use for."""
    for name, given in (("label", label), ("segmentation", segmentation)):
        if given is None and arch.side == name:
            raise SicError(f"this model sends a {name} with each picture: give {_HOW[name]}")
        if given is not None and arch.side != name:
            raise SicError(f"this model takes no {name}" + (f"; give {_HOW[arch.side]}" if arch.side else ""))


def checked_side(arch: Any, label: int | None, segmentation: images.ImageLike | None, height: int, width: int) -> Side:
    """The label, or the map at an eighth of the picture's size."""
    check_given(arch, label, segmentation)
    if segmentation is not None:
        name = os.fspath(segmentation) if isinstance(segmentation, str | os.PathLike) else "the segmentation map"
        return label_maps.for_picture(label_maps.read(segmentation, arch.classes, name), height, width, name)
    if label is None:
        return None
    if np.shape(label) or np.asarray(label).dtype.kind not in "iu" or not 0 <= label < arch.classes:
        raise SicError(f"the label must be a whole number from 0 to {arch.classes - 1}, got {label!r}")
    return int(label)
