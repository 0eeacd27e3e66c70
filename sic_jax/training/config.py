"""Finding a config file, choosing its preset, and applying `--config.KEY=VALUE` flags."""

import ast
import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from sic_jax.errors import SicError
from sic_jax.plugins import loading
from sic_jax.training.settings import Settings

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the configs inside the package; in a checkout they are beside it.
_SHIPPED = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
FLAG = "--config."


class Choice(NamedTuple):
    """A loaded config, and the names by which it was chosen."""

    config: ConfigDict
    name: str
    preset: str
    presets: tuple[str, ...]

    @property
    def spec(self) -> str:
        return f"{self.name}:{self.preset}"


def load(spec: str) -> Choice:
    """Loads `FILE.py[:PRESET]`, or `NAME[:PRESET]` for a config that ships with the package."""
    name, colon, preset = spec.rpartition(":")
    if not colon or preset.endswith(".py"):
        name, preset = spec, ""
    path = Path(name) if name.endswith(".py") else _SHIPPED / f"{name}.py"
    if not path.is_file():
        shipped = ", ".join(sorted(file.stem for file in _SHIPPED.glob("*.py")))
        raise SicError(f"there is no config {name}: name a .py file, or one of {shipped}")
    try:
        module = vars(loading.run_file(path))
        presets = tuple(module.get("PRESETS", ()))
        if preset and presets and preset not in presets:
            raise SicError(f"{name} has no preset {preset!r}: choose from {', '.join(presets)}")
        config = module["get_config"](preset) if preset else module["get_config"]()
        preset = preset or next(iter(presets), "default")
        return Choice(ConfigDict(config), path.stem, preset, presets)
    except SicError:
        raise
    except Exception as error:  # A config is the user's code.
        raise SicError(f"the config {path} failed: {loading.described(error)}") from error


def override(config: ConfigDict | Mapping[str, Any], flags: Sequence[str]) -> Settings:
    """Applies flags of the form `--config.KEY=VALUE` or `--config.KEY VALUE`, and checks the result."""
    base = Settings.from_dict(config.to_dict() if isinstance(config, ConfigDict) else config)
    base.require_trainable()
    known, values, rest = base.flat(), base.to_dict(), iter(flags)
    for flag in rest:
        if not flag.startswith(FLAG):
            raise SicError(f"unknown argument {flag}; config keys are set as {FLAG}KEY=VALUE")
        key, equals, text = flag.removeprefix(FLAG).partition("=")
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            raise SicError(f"unknown config key {key}" + (f"; did you mean {close[0]}?" if close else ""))
        given = text if equals else next(rest, None)
        if given is None or (not equals and given.startswith("--")):
            raise SicError(f"{flag} needs a value")
        put(values, key, given if isinstance(known[key], str) else _literal(given))
    return Settings.from_dict(values)


def put(values: dict[str, Any], key: str, value: Any) -> None:
    """Sets a dotted key in a nested config."""
    section, _, name = key.rpartition(".")
    (values[section] if section else values)[name] = value


def _literal(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text  # `Settings` then says which type the key needs.
