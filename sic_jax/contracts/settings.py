"""A config as plain typed fields. docs/reference/config.md describes each key.

A field's annotation may carry `Rule`s for its values, and `Lasting` if a run that has begun cannot change it.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np

from sic_jax.coding.exact.layout import STRIDE


class Rule(NamedTuple):
    """Holds for a value, or for each of a list's."""

    holds: Callable[[Any], bool]
    wanted: str


class Lasting(NamedTuple):
    """`part`, of the field's section and its value, must stay the same throughout a run."""

    part: Callable[[Any, Any], Any]


def one_of(*choices: str) -> Rule:
    return Rule(choices.__contains__, f"one of {choices}")


POSITIVE = Rule(lambda value: value > 0, "above 0")
FRACTION = Rule(lambda value: value <= 1, "at most 1")
DECAY = Rule(lambda value: value < 1, "below 1")
# LPIPS needs 31 pixels.
_SIDE = Rule(lambda value: value >= 32 and value % STRIDE == 0, "a multiple of 16, at least 32")
FIXED = Lasting(lambda section, value: value)
# For a value that decides, by being zero or not, whether a part of the state exists.
SWITCH = Lasting(lambda section, value: bool(value))


@dataclasses.dataclass(frozen=True)
class DataSettings:
    train: str = "bundled:train"
    eval: str = "bundled:eval"
    crop_size: Annotated[int, _SIDE] = 256
    resized_crops: Annotated[float, FRACTION] = 0.5
    augment: Annotated[float, FRACTION] = 0.0
    graphics: Annotated[float, FRACTION] = 0.0
    hold_out: Annotated[int, FIXED] = 0
    short_side: int = 0
    eval_images: Annotated[int, POSITIVE] = 24
    eval_size: Annotated[int, _SIDE] = 256
    cache_mb: int = 0
    threads: Annotated[int, POSITIVE] = 16
    processes: int = 0  # 0 chooses by the device and the cores.


@dataclasses.dataclass(frozen=True)
class ComputeSettings:
    fsdp: Annotated[int, POSITIVE] = 1
    dtype: Annotated[str, one_of("float32", "bfloat16", "auto")] = "float32"
    remat: bool = False
    accumulate: Annotated[int, POSITIVE] = 1
    quick_compile: bool = False


@dataclasses.dataclass(frozen=True)
class OptimizerSettings:
    learning_rate: float = 1e-4
    schedule: Annotated[str, one_of("constant", "cosine", "linear")] = "constant"
    warmup_steps: int = 0
    final_fraction: Annotated[float, FRACTION] = 0.03
    b1: Annotated[float, DECAY] = 0.9
    b2: Annotated[float, DECAY] = 0.999
    weight_decay: float = 5e-5
    clip_norm: float = 0.5
    ema_decay: Annotated[float, DECAY, SWITCH] = 0.0
    method: Annotated[str, one_of("adamw", "soap"), FIXED] = "adamw"

    def rate_at(self, step: int, num_steps: int) -> float:
        """The learning rate of a step counted from 0."""
        if step < self.warmup_steps:
            return self.learning_rate * (step + 1) / self.warmup_steps
        done = (step - self.warmup_steps) / max(num_steps - 1 - self.warmup_steps, 1)
        left = {"constant": 1.0, "linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2}[self.schedule]
        return self.learning_rate * (1 - (1 - left) * (1 - self.final_fraction))


PLAIN_ADAM = OptimizerSettings(learning_rate=1e-3, weight_decay=0.0, clip_norm=0.0)


class Key(NamedTuple):
    """One config key, with the section that holds it and what its field is annotated with."""

    name: str
    value: Any
    section: Any
    marks: tuple[Any, ...]


@dataclasses.dataclass(frozen=True)
class RunSettings:
    """The keys of every run. An objective's `Recipe` adds sections of its own, such as `model` and `loss`."""

    objective: Annotated[str, FIXED] = "sic"
    seed: int = 0
    num_steps: Annotated[int, POSITIVE] = 1_000_000
    batch_size: Annotated[int, POSITIVE] = 16
    checkpoint_every: Annotated[int, POSITIVE] = 5_000
    checkpoint_minutes: float = 10.0
    keep_checkpoints: Annotated[int, POSITIVE] = 3
    log_every: Annotated[int, POSITIVE] = 125
    eval_every: Annotated[int, POSITIVE] = 10_000
    max_skipped_in_a_row: Annotated[int, POSITIVE] = 10
    init_from: str = ""
    data: DataSettings = DataSettings()
    compute: ComputeSettings = ComputeSettings()
    optimizer: OptimizerSettings = OptimizerSettings()

    if TYPE_CHECKING:

        def __getattr__(self, section: str) -> Any: ...

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def entries(self) -> Iterator[Key]:
        return _entries(self, "")

    def flat(self) -> dict[str, Any]:
        """Every value by its dotted key."""
        return {key.name: key.value for key in self.entries()}


def _entries(section: Any, prefix: str) -> Iterator[Key]:
    for field in dataclasses.fields(section):
        if dataclasses.is_dataclass(value := getattr(section, field.name)):
            yield from _entries(value, f"{prefix}{field.name}.")
        else:
            yield Key(prefix + field.name, value, section, getattr(field.type, "__metadata__", ()))


def stretched(lists: Sequence[Sequence[float]], levels: int) -> np.ndarray:
    """[N, L]: each list of weights, interpolated geometrically over the levels."""
    rows = []
    for given in map(np.array, lists):
        # Written with powers, so that a weight of zero works.
        place = np.linspace(len(given) - 1, 0, levels)[::-1]
        below, above, fraction = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1
        rows.append(given[below] ** (1 - fraction) * given[above] ** fraction)
    return np.array(rows, np.float32)
