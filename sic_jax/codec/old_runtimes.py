"""Reads a file's latents, also if it was written under a runtime that computed the entropy model wrongly."""

import contextlib
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sic_jax.codec import runners
from sic_jax.coding.bitstream import container
from sic_jax.coding.bitstream.container import Container
from sic_jax.coding.bitstream.range_coding import InvalidWords
from sic_jax.contracts.model import Model
from sic_jax.contracts.scheme import Latents, Run, Scheme
from sic_jax.errors import SicError

# A shorter read of a smaller picture can be valid under other networks by chance.
_SURE_LEVELS, _SURE_BYTES, _SURE_PIXELS = 3, 256, 512**2


@runtime_checkable
class Affected(Protocol):
    def miscomputed_tensors(self) -> Iterator[dict[str, np.ndarray]]:
        """For each known fault, the tensors under which a right runtime computes what the wrong one did."""

    def encode_again(self, latents: Latents) -> Iterator[bytes]:
        """The chunks that an encoder writes for what `decode` gave."""


class Readers:
    """A model's scheme, and then its faulty forms. Under the wrong one, a file is soon no valid range-coded data."""

    def __init__(self, model: Model, scheme: Scheme, runner: Callable[[Model], Run] = runners.Runner) -> None:
        self._model, self._scheme, self._runner = model, scheme, runner

    def read(self, file: Container, scaled: bool = False, whole: bytes = b"") -> tuple[Latents, Scheme]:
        """The latents, and the scheme that read them. `whole` is the file with any levels that `file` leaves out."""
        header = file.header
        arguments = file.base, file.levels, file.partial, header.height, header.width
        is_tiny = len(file.levels[0]) <= _SURE_BYTES and header.height * header.width <= _SURE_PIXELS
        in_doubt = is_tiny and len(file.levels) < _SURE_LEVELS and isinstance(self._scheme, Affected)
        writer = self._writer(_with_later_levels(file, whole)) if in_doubt else None
        # A kept error would keep its frames, and so each attempt's arrays.
        for scheme in [writer] if writer else self._schemes():
            with contextlib.suppress(InvalidWords):
                return (scheme.decode_for_preview if scaled else scheme.decode_start)(*arguments), scheme
        raise InvalidWords

    def _writer(self, file: Container) -> Scheme | None:
        """The right scheme if it writes these very bytes. Or else, of those that do, the likeliest to."""
        arguments = file.base, file.levels, file.header.height, file.header.width

        def writes(scheme: Any) -> bool:
            with contextlib.suppress(SicError):
                chunks = scheme.encode_again(scheme.decode(*arguments))
                return all(map(operator.eq, (file.base, *file.levels), chunks))
            return False

        if writes(self._scheme):
            return self._scheme
        return min(filter(writes, self._faulty), key=lambda scheme: scheme.bit_map(*arguments).sum(), default=None)

    def _schemes(self) -> Iterator[Scheme]:
        yield self._scheme
        yield from self._faulty

    @functools.cached_property
    def _faulty(self) -> list[Scheme]:
        kind: Any = type(self._scheme)
        variants = self._scheme.miscomputed_tensors() if isinstance(self._scheme, Affected) else ()
        models = [dataclasses.replace(self._model, exact=exact) for exact in variants]
        return [kind(model.arch, model.exact, self._runner(model)) for model in models]


def _with_later_levels(file: Container, whole: bytes) -> Container:
    for level in range(_SURE_LEVELS, len(file.levels), -1):
        with contextlib.suppress(SicError):
            return dataclasses.replace(file, levels=container.parse(whole, level).levels)
    return file
