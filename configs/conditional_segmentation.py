"""Conditional perceptual compression of pictures, with a segmentation map as side information.

    python -m sic_jax.main --config=configs/conditional_segmentation.py[:PRESET] --config.data.train=FOLDER

small      The default: narrow networks for a CPU, and CamVid's 12 classes.
paper      The published widths and recipe, for accelerators and Cityscapes (--config.data.train=tfds:cityscapes).
tiny       For tests: every stage, in seconds, with no useful quality.
segmenter  Not a codec: the judge for `sic eval --judge`, for CamVid's classes.

docs/reference/config.md describes the keys and the paper's comparisons.
"""

from ml_collections import ConfigDict

from sic_jax.training.settings import Settings

PRESETS = ("small", "paper", "tiny", "segmenter")

_ADAM = {"learning_rate": 1e-3, "weight_decay": 0.0, "clip_norm": 0.0}
_DATA = {"train": "bundled:scenes", "eval": "auto", "resized_crops": 0.0}
_SMALL_DATA = {"crop_size": 96, "short_side": 0, "eval_images": 4, "cache_mb": 384, "threads": 1}
_PAPER = {
    "objective": "segmentation",
    # 200 epochs for each stage. A square crop is half of a 512×256 frame, so the batch is twice the paper's 20.
    "num_steps": 59_500,
    "batch_size": 40,
    "data": _DATA | {"short_side": 256},
    "loss": {"lmbda": 0.0006},
    "gan": {"widths": (128, 128, 256, 256, 512, 512)},
    "optimizer": _ADAM | {"clip_norm": 1.0},
    "generator_optimizer": _ADAM | {"b1": 0.0, "ema_decay": 0.999},
    "discriminator_optimizer": _ADAM | {"b1": 0.0, "learning_rate": 4e-3},
}
_SEGMENTER = {
    "objective": "judge",
    "num_steps": 1_500,
    "batch_size": 4,
    "log_every": 100,
    "data": _DATA | _SMALL_DATA | {"crop_size": 128},
    "model": {"task": "segmentation", "classes": 12, "ignored": (11,), "widths": (12, 24, 32, 48, 48)},
    "optimizer": {"learning_rate": 3e-3, "schedule": "cosine", "warmup_steps": 50, "clip_norm": 1.0, "b2": 0.99},
}
_CHANGES = {
    "small": {
        "num_steps": 2_500,
        "batch_size": 4,
        "checkpoint_every": 1_000,
        "log_every": 100,
        "eval_every": 1_000,
        "data": _SMALL_DATA,
        "model": {
            "classes": 12,
            "width": 32,
            "channels": 32,
            "hyper_padding": "edge",
            "noise": 4,
            "generator_widths": (32, 32, 16, 16),
            "spade_width": 8,
            "pixel_noise": True,
        },
        "loss": {"lmbda": 0.0025},
        "gan": {"widths": (16, 32, 32), "codec_share": 0.8},
        "optimizer": {"learning_rate": 2e-3, "schedule": "cosine", "warmup_steps": 50, "b2": 0.99},
        "generator_optimizer": {"schedule": "linear", "b2": 0.99, "ema_decay": 0.98},
        "discriminator_optimizer": {"b2": 0.99},
    },
    "tiny": {
        "num_steps": 20,
        "batch_size": 4,
        "checkpoint_every": 10,
        "log_every": 1,
        "data": _SMALL_DATA | {"crop_size": 64, "eval_images": 1},
        "model": {"classes": 12, "width": 4, "channels": 4, "noise": 2, "generator_widths": (4,), "spade_width": 2},
        "gan": {"widths": (4,)},
        "compute": {"quick_compile": True},
    },
}


def get_config(preset: str = "small") -> ConfigDict:
    config = ConfigDict(Settings.from_dict(_SEGMENTER if preset == "segmenter" else _PAPER).to_dict())
    config.update(_CHANGES.get(preset, {}))
    return config
