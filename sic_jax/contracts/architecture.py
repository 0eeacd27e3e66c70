"""The sizes and options that make one network. Model files store them as JSON."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from sic_jax.errors import SicError

Params = dict[str, Any]

_LARGEST = 16_384
PADDINGS = ("constant", "edge")
TASKS = ("label", "segmentation")


@dataclasses.dataclass(frozen=True)
class Architecture:
    """What all kinds of model share."""

    kind: ClassVar[str]
    codes: ClassVar[bool] = True  # Whether it writes files at all.

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Reads a model file's fields, in which tuples are lists.

        Older files lack a field that is added later, so its default must keep their meaning.
        """
        values = {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
        defaults = {field.name: field.default for field in dataclasses.fields(cls)}
        for key, value in values.items():
            require(key in defaults, f"model.{key} is unknown; if the model is from a newer sic_jax, upgrade")
            require(type(value) is type(defaults[key]), f"model.{key} has the wrong type")
        return cls(**values)

    @property
    def levels(self) -> int:
        return 1

    @property
    def usual_level(self) -> int:
        """How many levels `sic compress` writes when it is given no size."""
        return self.levels

    @property
    def task(self) -> str | None:
        """What comes with each picture that it trains and is scored on: a "label", a "segmentation", or nothing.

        With a task, it also has a number of `classes`.
        """
        return None

    @property
    def side(self) -> str | None:
        """The side information that its files hold: "label", "segmentation" or none."""
        return None

    @property
    def has_generator(self) -> bool:
        """Whether it has a generative decoder beside its MSE decoder."""
        return False

    @property
    def usual_realism(self) -> float:
        """What decompressing uses when it is given none."""
        return float(self.has_generator)

    @property
    def machine(self) -> str:
        """Empty if its files decode alike everywhere. Else it describes this machine, to whose kind they are tied."""
        return ""

    @property
    def summary(self) -> str:
        """A few words for messages."""
        return self.kind


def require_sizes(*sizes: int) -> None:
    require(all(type(size) is int and 0 < size <= _LARGEST for size in sizes), f"sizes must be from 1 to {_LARGEST:,}")


def require(condition: bool, message: str) -> None:
    if not condition:
        raise SicError(f"unusable architecture: {message}")
