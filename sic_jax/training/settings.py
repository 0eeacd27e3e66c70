"""A config as plain typed fields, checked before anything is compiled. docs/training.md lists the keys."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

from sic_jax.errors import SicError
from sic_jax.models.architecture import STRIDE, SicArchitecture
from sic_jax.models.baseline import BaselineArchitecture
from sic_jax.models.bitplane import BitplaneArchitecture
from sic_jax.models.judge import JudgeArchitecture
from sic_jax.models.label_codec import LabelArchitecture
from sic_jax.models.segmentation_codec import SegmentationArchitecture
from sic_jax.training.adversaries import AdversarySettings
from sic_jax.training.optimizer import METHODS, SCHEDULES, OptimizerSettings
from sic_jax.training.regularizer import FORMS, RegularizerSettings
from sic_jax.training.sic_loss import LossSettings


@dataclasses.dataclass(frozen=True)
class DataSettings:
    train: str = "bundled:train"
    eval: str = "bundled:eval"
    crop_size: int = 256
    resized_crops: float = 0.5
    augment: float = 0.0
    hold_out: int = 0
    short_side: int = 0
    eval_images: int = 24
    eval_size: int = 256
    cache_mb: int = 0
    threads: int = 16


@dataclasses.dataclass(frozen=True)
class ComputeSettings:
    fsdp: int = 1
    dtype: str = "float32"
    remat: bool = False
    accumulate: int = 1
    quick_compile: bool = False


@dataclasses.dataclass(frozen=True)
class GanSettings:
    weight: float = 1.0
    widths: tuple[int, ...] = (64, 128, 256, 512)
    condition_channels: int = 12


@dataclasses.dataclass(frozen=True)
class BitplaneLoss:
    """The weights follow the inverse of each term's size over the levels, so all levels count alike."""

    rate_weights: tuple[float, ...] = (6.8, 0.8)
    distortion_weights: tuple[float, ...] = (0.85, 1.25)
    lpips_weights: tuple[float, ...] = (1.25, 18.0)
    cast_weight: float = 6.0
    patch: int = 32
    power: float = 0.2
    error_floor: float = 1e-5
    lowest_level: int = 1


@dataclasses.dataclass(frozen=True)
class RateDistortion:
    lmbda: float = 0.0067


@dataclasses.dataclass(frozen=True)
class ConditionalLoss:
    lmbda: float = 0.0006
    beta: float = 0.0


@dataclasses.dataclass(frozen=True)
class Settings:
    """The defaults are SIC's published recipe. `_SECTIONS` gives the types of the sections that are None here."""

    objective: str = "sic"
    seed: int = 0
    num_steps: int = 1_000_000
    batch_size: int = 16
    checkpoint_every: int = 5_000
    keep_checkpoints: int = 3
    log_every: int = 125
    eval_every: int = 10_000
    max_skipped_in_a_row: int = 10
    init_from: str = ""
    data: DataSettings = DataSettings()
    compute: ComputeSettings = ComputeSettings()
    optimizer: OptimizerSettings = OptimizerSettings()  # noqa: RUF009 (frozen)
    model: Any = None
    loss: Any = None
    gan: Any = None
    regularizer: Any = None
    regularizer_optimizer: Any = None
    generator_optimizer: Any = None
    discriminator_optimizer: Any = None

    @classmethod
    def from_dict(cls, config: Mapping[str, Any]) -> Self:
        """Reads a nested config. Keys that it lacks keep their defaults."""
        _require(isinstance(config, Mapping), "config", config, "a section of keys")
        objective = config.get("objective", cls.objective)
        _require(objective in tuple(_SECTIONS), "objective", objective, f"one of {', '.join(_SECTIONS)}")
        settings = _build(cls(**_SECTIONS[objective]), config, "")
        settings._check()
        return settings

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in dataclasses.asdict(self).items() if value is not None}

    def flat(self) -> dict[str, Any]:
        """Every value by its dotted key."""
        flat: dict[str, Any] = {}
        for key, value in self.to_dict().items():
            flat |= {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        return flat

    def _check(self) -> None:
        for key, value in self.flat().items():
            name, numbers = key.rpartition(".")[2], value if isinstance(value, tuple) else (value,)
            if isinstance(value, str):
                _require(value in _CHOICES.get(name, [value]), key, value, f"one of {_CHOICES.get(name)}")
            elif (not numbers and name != "ignored") or not all(0 <= number < 2**31 for number in numbers):
                _require(False, key, value, "at least 0 and below 2^31")
            elif name in _POSITIVE:
                _require(min(numbers) > 0, key, value, "above 0")
            elif key in _FRACTIONS or name == "final_fraction":
                _require(value <= 1, key, value, "at most 1")
            elif name in _DECAYS:
                _require(value < 1, key, value, "below 1")
            elif name in ("crop_size", "eval_size"):
                # LPIPS needs 31 pixels.
                _require(value >= 32 and value % STRIDE == 0, key, value, "a multiple of 16, at least 32")


_ADAM = OptimizerSettings(learning_rate=1e-3, weight_decay=0.0, clip_norm=0.0)
_REGULARIZER = {"regularizer": RegularizerSettings(), "regularizer_optimizer": _ADAM}
_CONDITIONAL = {
    "loss": ConditionalLoss(),
    "gan": AdversarySettings(),
    "generator_optimizer": _ADAM,
    "discriminator_optimizer": _ADAM,
}
# Each objective's own sections, with their defaults.
_SECTIONS: dict[str, dict[str, Any]] = {
    "sic": {"model": SicArchitecture(), "loss": LossSettings(), **_REGULARIZER},
    "sic_gan": {"loss": LossSettings(), "gan": GanSettings(), "discriminator_optimizer": OptimizerSettings()},
    "bitplane": {"model": BitplaneArchitecture(), "loss": BitplaneLoss()},
    "baseline": {"model": BaselineArchitecture(), "loss": RateDistortion(), **_REGULARIZER},
    "label": {"model": LabelArchitecture(), **_CONDITIONAL},
    "segmentation": {"model": SegmentationArchitecture(), **_CONDITIONAL},
    "judge": {"model": JudgeArchitecture()},
}
_CHOICES = {"schedule": SCHEDULES, "dtype": ("float32", "bfloat16"), "form": FORMS, "method": tuple(METHODS)}
_POSITIVE = {
    "num_steps", "batch_size", "checkpoint_every", "keep_checkpoints", "log_every", "eval_every",
    "max_skipped_in_a_row", "eval_images", "threads", "fsdp", "accumulate", "samples", "widths",
    "condition_channels", "width", "unit_bpp", "patch", "power", "error_floor", "lowest_level",
}  # fmt: skip
_FRACTIONS = {"data.resized_crops", "data.augment", "loss.alpha", "gan.codec_share", "gan.matching_share"}
_DECAYS = {"b1", "b2", "ema_decay"}


def _build(defaults: Any, config: Any, prefix: str) -> Any:
    """A dataclass like `defaults`, with the values of `config`."""
    _require(isinstance(config, Mapping), prefix.rstrip("."), config, "a section of keys")
    values = {}
    for name, value in config.items():
        default = vars(defaults).get(name)
        if default is None:
            raise SicError(f"unknown config key {prefix}{name}")
        nested = dataclasses.is_dataclass(default)
        values[name] = _build(default, value, f"{name}.") if nested else _like(default, value, prefix + name)
    return dataclasses.replace(defaults, **values)


def _like(default: Any, value: Any, key: str) -> Any:
    """`value` as the type of `default`."""
    if isinstance(default, tuple):
        like = default[0] if default else 0
        return tuple(_like(like, item, key) for item in (value if isinstance(value, list | tuple) else [value]))
    kind = type(default)
    if kind is float and isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if kind is int and isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return int(value)
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}[kind]
    _require(type(value) is kind, key, value, wanted)
    return value


def _require(condition: bool, key: str, value: Any, wanted: str) -> None:
    if not condition:
        raise SicError(f"the config key {key} must be {wanted}, got {value!r}")
