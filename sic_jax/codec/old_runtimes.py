"""Reads a file's latents, also if it was written under a runtime that computed the entropy model wrongly."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sic_jax.codec import runners
from sic_jax.coding.bitstream.container import Container
from sic_jax.coding.bitstream.range_coding import InvalidWords
from sic_jax.contracts.model import Model
from sic_jax.contracts.scheme import Latents, Scheme


@runtime_checkable
class Affected(Protocol):
    def miscomputed_tensors(self) -> Iterator[dict[str, np.ndarray]]:
        """For each known fault, the tensors under which a right runtime computes what the wrong one did."""


class Readers:
    """A model's scheme, and then its faulty forms. Under the wrong one, a file is soon no valid range-coded data."""

    def __init__(self, model: Model, scheme: Scheme) -> None:
        self._model, self._scheme = model, scheme

    def read(self, file: Container, scaled: bool = False, whole: bytes = b"") -> tuple[Latents, Scheme]:
        """The latents, and the scheme that read them. `whole` is the file with any levels that `file` leaves out."""
        arguments = file.base, file.levels, file.partial, file.header.height, file.header.width
        # A kept error would keep its frames, and so each attempt's arrays.
        for scheme in self._schemes():
            with contextlib.suppress(InvalidWords):
                return (scheme.decode_for_preview if scaled else scheme.decode_start)(*arguments), scheme
        raise InvalidWords

    def _schemes(self) -> Iterator[Scheme]:
        yield self._scheme
        yield from self._faulty

    @functools.cached_property
    def _faulty(self) -> list[Scheme]:
        kind: Any = type(self._scheme)
        variants = self._scheme.miscomputed_tensors() if isinstance(self._scheme, Affected) else ()
        models = [dataclasses.replace(self._model, exact=exact) for exact in variants]
        return [kind(model.arch, model.exact, runners.Runner(model)) for model in models]
