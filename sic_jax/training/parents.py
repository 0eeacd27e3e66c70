"""The model that a run starts from, and the network that a tuning preset then trains."""

import dataclasses
from collections.abc import Sequence

from sic_jax.codec import bundled, model_file
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.training import config
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir, locate

_NETWORK_KEYS = ("objective", "model", "loss")


def read_model(name: str) -> Model:
    """From any value of `init_from`."""
    if bundled.names_one(name):
        return bundled.load(name)
    file = locate(name)
    if file.is_dir():
        file = Workdir(file).model
    try:
        return model_file.from_bytes(file.read_bytes(), str(file))
    except OSError as error:
        raise SicError(f"cannot read init_from, {file}: {error.strerror or error}") from error


def read_parent(settings: Settings) -> Model | None:
    """Here `bundled` is the newest model of the kind that is trained, so a config outlives the next bundled model."""
    kind = getattr(getattr(settings, "model", None), "kind", None)
    if settings.init_from == bundled.PREFIX and (model := bundled.newest(kind)):
        return model
    return read_model(settings.init_from) if settings.init_from else None


def settle(choice: config.Choice, flags: Sequence[str], earlier: Settings | None = None) -> Settings:
    """Like `config.override`, but a preset with a second network trains that one if its `init_from` is of that kind.

    Keys of `model` and `loss` belong to the preset's first network, so a run that sets any keeps to that.
    """
    first = config.override(choice.config, flags, earlier)
    if not choice.second_network or not first.init_from or _sets_network(first, flags):
        return first
    shared = {key: value for key, value in first.to_dict().items() if key not in _NETWORK_KEYS}
    kind = Settings.from_dict(choice.second_network).model.kind
    arch = getattr(earlier, "model", None) if earlier else read_model(first.init_from).arch
    if arch is None or arch.kind != kind:
        return first
    return Settings.from_dict({**shared, **choice.second_network, "model": dataclasses.asdict(arch)})


def _sets_network(settings: Settings, flags: Sequence[str]) -> bool:
    values, defaults = settings.to_dict(), Settings.from_dict({"objective": settings.objective}).to_dict()
    by_flag = any(flag.startswith(config.FLAG + key) for flag in flags for key in _NETWORK_KEYS)
    return by_flag or any(values.get(key) != defaults.get(key) for key in _NETWORK_KEYS)
