"""Reads a config into typed settings, and checks them before anything is compiled."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

from sic_jax.codec import families
from sic_jax.contracts.settings import Rule, RunSettings
from sic_jax.errors import SicError

_COUNTABLE = Rule(lambda value: 0 <= value < 2**31, "at least 0 and below 2^31")


class Settings(RunSettings):
    @staticmethod
    def from_dict(config: Mapping[str, Any]) -> "Settings":
        """Reads a nested config. Keys that it lacks keep their defaults."""
        _require(isinstance(config, Mapping), "config", config, "a section of keys")
        objective, known = config.get("objective", RunSettings.objective), families.objectives()
        if objective not in known:
            wanted = f"one of {', '.join(known)}"
            raise SicError(f"the config key objective must be {wanted}, got {objective!r}: {families.PLUGIN_ADVICE}")
        defaults = _defaults(objective, *families.recipe(objective).sections.items())
        settings = _build(defaults, config, "")
        for key, default in zip(settings.entries(), defaults.entries(), strict=True):
            values = key.value if isinstance(key.value, tuple) else (key.value,)
            _require(bool(values) or default.value == (), key.name, key.value, "a list of at least one value")
            rules = [mark for mark in key.marks if isinstance(mark, Rule)]
            for rule in rules if isinstance(key.value, str) else (_COUNTABLE, *rules):
                _require(all(map(rule.holds, values)), key.name, key.value, rule.wanted)
        return settings

    def require_trainable(self) -> None:
        if retired := families.recipe(self.objective).retired:
            raise SicError(retired)


@functools.cache
def _defaults(objective: str, *sections: tuple[str, Any]) -> Settings:
    fields = [(name, Any, dataclasses.field(default=section)) for name, section in sections]
    return dataclasses.make_dataclass("Settings", fields, bases=(Settings,), frozen=True)(objective)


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
