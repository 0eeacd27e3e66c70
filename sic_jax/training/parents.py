"""The model that a run starts from."""

from sic_jax.codec import bundled, model_file
from sic_jax.contracts.model import Model
from sic_jax.errors import SicError
from sic_jax.training.settings import Settings
from sic_jax.training.workdir import Workdir, locate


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
