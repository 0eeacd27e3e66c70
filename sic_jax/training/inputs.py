"""Opens the data that a run trains on, and the data that it is scored on meanwhile."""

from sic_jax.data.crops import Crops
from sic_jax.data.sources import open_source
from sic_jax.data.stream import Stream
from sic_jax.training.settings import Settings
from sic_jax.training.validation import LevelValidation, Validation


def open_data(settings: Settings) -> Stream:
    options = settings.data
    source, cache = open_source(options.train), options.cache_mb << 20
    return Crops(source, options.crop_size, settings.seed, options.resized_crops, cache, options.threads)


def open_validation(settings: Settings) -> Validation | None:
    return LevelValidation(settings.data) if settings.data.eval else None
