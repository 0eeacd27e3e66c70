"""Opens the data that a run trains on, and the data that it is scored on meanwhile."""

from typing import Any

import jax
import numpy as np

from sic_jax.codec import families
from sic_jax.data.crops import Crops
from sic_jax.data.digits import DigitStream, open_digits
from sic_jax.data.labelled import open_labelled
from sic_jax.data.scenes import SceneCrops, open_scenes
from sic_jax.data.sources import hold_out, open_source
from sic_jax.data.stream import Stream
from sic_jax.errors import SicError
from sic_jax.pictures import digits, label_maps
from sic_jax.training import hardware
from sic_jax.training.settings import Settings
from sic_jax.training.validation import JudgeValidation, LabelledValidation, LevelValidation, Validation


def open_data(settings: Settings) -> Stream:
    options, (arch, task) = settings.data, _model(settings)
    if task and (options.augment or options.graphics or options.hold_out):
        raise SicError("data.augment, data.graphics and data.hold_out are for pictures without labels; leave them at 0")
    if options.short_side and task != "segmentation":
        raise SicError("data.short_side is for pictures with segmentation maps; leave it at 0")
    if task == "label":
        return DigitStream(open_digits(options.train, arch.classes, "train"), settings.seed)
    how = options.crop_size, settings.seed, options.resized_crops, options.cache_mb << 20, options.threads
    processes = hardware.suited(settings).data.processes
    if task == "segmentation":
        scenes = open_scenes(options.train, arch.classes, "train", options.short_side)
        return SceneCrops(scenes, *how, processes=processes)
    source = open_source(options.train)
    source = hold_out(source, options.hold_out)[0] if options.hold_out else source
    return Crops(source, *how, options.augment, options.graphics, processes)


def batch_shapes(settings: Settings) -> dict[str, jax.ShapeDtypeStruct]:
    """Of a whole batch from `open_data`, without opening anything."""
    task, side = _model(settings)[1], settings.data.crop_size
    example = {"pixels": np.zeros((side, side, 3), np.uint8)}
    if task == "label":
        example = {"pixels": np.zeros((digits.SIDE, digits.SIDE, 1), np.uint8), "labels": np.zeros((), np.int32)}
    elif task == "segmentation":
        labels = example["pixels"][..., 0]
        example |= {"labels": labels, "side": label_maps.reduce(labels)}
    return {name: jax.ShapeDtypeStruct((settings.batch_size, *x.shape), x.dtype) for name, x in example.items()}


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
