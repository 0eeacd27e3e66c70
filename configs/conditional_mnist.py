"""Conditional perceptual compression of digits, with the label as side information.

    python -m sic_jax.main --config=configs/conditional_mnist.py[:PRESET] --config.data.train=FOLDER_OR_tfds:mnist

small       The default: narrow networks that train in minutes on a CPU.
paper       The published widths and recipe: 100 epochs for the codec, and 100 for the generative decoder.
tiny        For tests: every stage, in seconds, with no useful quality.
classifier  Not a codec: the judge for `sic eval --judge`.

docs/reference/config.md describes the keys and the paper's comparisons.
"""

from ml_collections import ConfigDict

from sic_jax.training.settings import Settings

PRESETS = ("small", "paper", "tiny", "classifier")

_PLAIN = {"weight_decay": 0.0, "clip_norm": 0.0}
# Adam without momentum is RMSprop.
_RMSPROP = {"learning_rate": 1e-3, "b1": 0.0, "b2": 0.99, **_PLAIN}
_DATA = {"train": "bundled:digits", "eval": "auto", "eval_images": 200}
_PAPER = {
    "objective": "label",
    "num_steps": 93_750,
    "batch_size": 128,
    "data": _DATA,
    "gan": {"matching_share": 0.01},
    "optimizer": _RMSPROP,
    "generator_optimizer": _RMSPROP,
    "discriminator_optimizer": _RMSPROP | {"learning_rate": 1e-2},
}
_CLASSIFIER = {
    "objective": "judge",
    "num_steps": 3_000,
    "batch_size": 64,
    "log_every": 250,
    "data": _DATA,
    "model": {"widths": (16, 32, 64, 64)},
    "optimizer": {"learning_rate": 3e-3, "schedule": "cosine", "warmup_steps": 50, **_PLAIN},
}
_CHANGES = {
    "small": {
        "num_steps": 7_000,
        "batch_size": 32,
        "checkpoint_every": 1_000,
        "log_every": 100,
        "eval_every": 1_000,
        "model": {"widths": (12, 24, 48, 64), "noise": 16},
        "gan": {
            "widths": (16, 32, 64, 64),
            "penalty": 2.0,
            "drift": 0.01,
            "codec_share": 0.1,
            "matching_share": 0.015,
            "mismatch_share": 0.15,
        },
        "optimizer": {"learning_rate": 3e-3, "b1": 0.9, "schedule": "cosine"},
        "generator_optimizer": {"learning_rate": 1e-3, "b1": 0.5, "schedule": "linear", "ema_decay": 0.99},
        "discriminator_optimizer": {"learning_rate": 3e-3, "b1": 0.5, "schedule": "linear", "final_fraction": 0.3},
    },
    "tiny": {
        "num_steps": 20,
        "batch_size": 8,
        "checkpoint_every": 10,
        "log_every": 1,
        "data": {"eval_images": 4},
        "model": {"widths": (4, 4, 4, 4), "bits": 10, "noise": 4},
        "gan": {"widths": (4, 4), "matching_share": 0.2},
        "compute": {"quick_compile": True},
    },
}


def get_config(preset: str = "small") -> ConfigDict:
    config = ConfigDict(Settings.from_dict(_CLASSIFIER if preset == "classifier" else _PAPER).to_dict())
    config.update(_CHANGES.get(preset, {}))
    return config
