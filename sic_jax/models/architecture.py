"""The sizes and options that make one SIC network. Model files store this as JSON."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Self

from sic_jax.errors import SicError

STRIDE = 16
SAMPLERS = ("uniform", "gaussian", "mean")


@dataclasses.dataclass(frozen=True)
class SicArchitecture:
    """The defaults are the paper's network. docs/training.md describes each field."""

    groups: tuple[int, ...] = (32,) * 16
    widths: tuple[int, ...] = (256, 384, 512, 512)
    depths: tuple[int, ...] = (1, 2, 2, 3)
    heads: int = 16
    window: int = 8
    output_width: int = 256
    hyper_channels: int = 384
    hyper_widths: tuple[int, ...] = (512, 768)
    hyper_padding: str = "constant"
    context_width: int = 64
    parameter_width: int = 96
    linear_path: bool = False
    magnitudes: bool = False
    sampler: str = "uniform"

    def __post_init__(self) -> None:
        sizes = (
            *self.groups, *self.widths, *self.depths, *self.hyper_widths,
            self.heads, self.window, self.hyper_channels, self.context_width, self.parameter_width,
        )  # fmt: skip
        _require(all(type(size) is int and size > 0 for size in sizes), "sizes must be positive integers")
        _require(1 <= self.levels <= 255, "model.groups must list 1 to 255 levels")
        _require(1 <= len(self.widths) <= 4, "model.widths must list 1 to 4 stages")
        _require(len(self.depths) == len(self.widths), "model.depths must be as long as model.widths")
        _require(len(self.hyper_widths) == 2, "model.hyper_widths must list two widths")
        _require(all(w % self.heads == 0 for w in self.widths), "model.heads must divide every width")
        shuffled = self.widths if self.output_width else self.widths[1:]
        # A pixel shuffle leaves a quarter of the channels, and LayerNorm erases a single one.
        _require(all(w % 4 == 0 and w > 4 for w in shuffled), "model.widths must be multiples of 4, from 8 up")
        _require(self.output_width >= 0, "model.output_width must not be negative")
        _require(self.hyper_padding in ("constant", "edge"), "model.hyper_padding must be constant or edge")
        _require(self.sampler in SAMPLERS, f"model.sampler must be one of {', '.join(SAMPLERS)}")
        if self.linear_path:
            _require(self.channels <= 3 * STRIDE**2, "model.groups may total at most 768 with the linear path")
        else:
            _require(self.channels == self.widths[-1], "model.groups must total the last of model.widths")

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Reads a config's or a model file's fields, in which tuples may be lists."""
        values: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
        try:
            return cls(**values)
        except TypeError as error:
            raise SicError(f"unusable architecture: {error}") from error

    @property
    def levels(self) -> int:
        return len(self.groups)

    @property
    def channels(self) -> int:
        return sum(self.groups)

    @property
    def bounds(self) -> tuple[int, ...]:
        """L + 1 channel indices: level l holds the channels from bounds[l − 1] up to bounds[l]."""
        return (0, *itertools.accumulate(self.groups))

    @property
    def patch(self) -> int:
        """The side, in pixels, of a token of the first stage."""
        return STRIDE >> (len(self.widths) - 1)


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise SicError(f"unusable architecture: {message}")
