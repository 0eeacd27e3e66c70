"""Opens the data that a run trains on, and the data that it is scored on meanwhile."""

from typing import Any

from sic_jax.codec import families
from sic_jax.data.crops import Crops
from sic_jax.data.digits import DigitStream, open_digits
from sic_jax.data.labelled import open_labelled
from sic_jax.data.scenes import SceneCrops, open_scenes
from sic_jax.data.sources import hold_out, open_source
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.training.settings import Settings
from sic_jax.training.validation import JudgeValidation, LabelledValidation, LevelValidation, Validation


def open_data(settings: Settings) -> Stream:
    options, (arch, task) = settings.data, _model(settings)
    if task and (options.augment or options.hold_out):
        raise SicError("data.augment and data.hold_out are for pictures without labels; leave them at 0")
    if options.short_side and task != "segmentation":
        raise SicError("data.short_side is for pictures with segmentation maps; leave it at 0")
    if task == "label":
        return DigitStream(open_digits(options.train, arch.classes, "train"), settings.seed)
    how = options.crop_size, settings.seed, options.resized_crops, options.cache_mb << 20, options.threads
    if task == "segmentation":
        return SceneCrops(open_scenes(options.train, arch.classes, "train", options.short_side), *how)
    source = open_source(options.train)
    return Crops(hold_out(source, options.hold_out)[0] if options.hold_out else source, *how, options.augment)


def open_validation(settings: Settings) -> Validation | None:
    options, (arch, task) = settings.data, _model(settings)
    if not options.eval:
        return None
    spec = options.train if options.eval == "auto" else options.eval
    if task is None:
        held = options.hold_out and options.eval == "auto"
        pictures = hold_out(open_source(spec), options.hold_out)[1] if held else open_source(spec, "validation")
        return LevelValidation(pictures, options.eval_images, options.eval_size)
    source = open_labelled(spec, task, arch.classes, "validation", options.short_side)
    return (LabelledValidation if families.kind(arch.kind).scheme else JudgeValidation)(source, options.eval_images)


def _model(settings: Settings) -> tuple[Any, str | None]:
    """The architecture and its task. An objective that only tunes `init_from` has neither."""
    arch = getattr(settings, "model", None)
    return arch, arch and arch.task
