"""Adaptive bit-plane SIC: an invertible transform, and a network that chooses which bits each level sends.

    python -m sic_jax.main --config=configs/sic_adaptive.py[:PRESET] --config.data.train=FOLDER

small         The default: a usable model from scratch, in a quarter of an hour on a CPU. It downloads nothing.
tune          Adapts photo-2, or the model of init_from, to your pictures, in minutes on a CPU.
texture       Adds a texture decoder to the model of `small`, in minutes. It downloads AlexNet and ResNet-18.
stage_1       The recipe of photo-2: run stage_1 to stage_12 in turn, in one folder, for 15 hours.
long_texture  Adds a texture decoder to the model of stage_12, in under an hour.
tiny          For tests: seconds, with no useful quality.

docs/reference/config.md describes every key.
"""

from ml_collections import ConfigDict

from sic_jax.training.settings import Settings

# Each stage's steps, its first and last learning rates, and its weight decay.
_STAGES = (
    (9_000, 3e-3, 2.4e-3, 0.0),
    (1_500, 2.4e-3, 2.34e-3, 0.0),
    (7_500, 2.34e-3, 2e-3, 0.0),
    (4_700, 1.2e-3, 1.2e-3, 0.3),
    (9_539, 1.2e-3, 9.1e-4, 0.3),
    (10_750, 9.1e-4, 5e-4, 0.3),
    (2_000, 5e-4, 4.5e-4, 0.3),
    (4_500, 4.5e-4, 3.5e-4, 0.3),
    (1_586, 3.5e-4, 3.1e-4, 0.3),
    (1_500, 3.1e-4, 2.7e-4, 0.3),
    (4_500, 2.7e-4, 1.6e-4, 0.3),
    (2_400, 1.6e-4, 0.0, 0.3),
)
_STAGE_NAMES = tuple(f"stage_{number}" for number in range(1, len(_STAGES) + 1))
_HELD_OUT = {"hold_out": 19, "eval": "auto", "eval_images": 8, "cache_mb": 2_048}
PRESETS = ("small", "tune", "texture", *_STAGE_NAMES, "long_texture", "tiny")

_SHARED = {
    "num_steps": 1_000,
    "batch_size": 8,
    "checkpoint_every": 500,
    "log_every": 50,
    "eval_every": 1_000,
    "data": {"crop_size": 128, "resized_crops": 0.15, "augment": 0.3, "eval_images": 4, "cache_mb": 768, "threads": 1},
    "optimizer": {
        "method": "soap",
        "learning_rate": 6e-3,
        "schedule": "linear",
        "warmup_steps": 30,
        "final_fraction": 0.01,
        "b2": 0.98,
        "weight_decay": 0.0,
        "clip_norm": 10.0,
    },
}


def _stage(number: int) -> dict:
    steps, first, last, weight_decay = _STAGES[number - 1]
    return {
        "init_from": f"runs/sic_adaptive-stage_{number - 1}" if number > 1 else "",
        "seed": number,
        "num_steps": steps,
        "eval_every": 3_000,
        # Trained for longer, the basis only fools the rate proxy (docs/reference/photo-2.md).
        "loss": {"learn_basis": number == 1},
        "data": _HELD_OUT | {"graphics": 0.04 * (number > 4)},
        "optimizer": {
            "learning_rate": first,
            "warmup_steps": 100,
            "final_fraction": last / first,
            "weight_decay": weight_decay,
            "ema_decay": 0.995,
        },
    }


_CHANGES = {
    "small": {},
    "tune": {
        "init_from": "bundled",
        "num_steps": 300,
        "checkpoint_every": 250,
        "log_every": 25,
        "loss": {"learn_basis": False},
        "optimizer": {"learning_rate": 5e-4},
    },
    **{name: _stage(number) for number, name in enumerate(_STAGE_NAMES, 1)},
    "texture": {"init_from": "runs/sic_adaptive-small", "num_steps": 1_000, "batch_size": 4},
    "long_texture": {
        "init_from": f"runs/sic_adaptive-{_STAGE_NAMES[-1]}",
        "num_steps": 5_000,
        "batch_size": 4,
        "eval_every": 5_000,
        "data": _HELD_OUT,
        "optimizer": {"learning_rate": 4e-3, "weight_decay": 0.1, "ema_decay": 0.995},
    },
    "tiny": {
        "num_steps": 10,
        "checkpoint_every": 10,
        "log_every": 1,
        "data": {"crop_size": 64, "eval_images": 1, "eval_size": 64, "cache_mb": 64},
        "model": {
            "steps": (130, 100, 80, 60),
            "channels": (64,) * 4,
            "usual_level": 2,
            "policy_width": 4,
            "context_width": 8,
            "context_depth": 1,
            "lifting_widths": (4,),
            "lifting_depths": (1,),
            "wavelet_width": 4,
            "wavelet_depth": 1,
            "width": 8,
            "depth": 1,
            "low_width": 4,
            "low_depth": 1,
            "coarse_width": 4,
            "coarse_depth": 1,
            "filter_width": 4,
            "filter_depth": 1,
        },
        "optimizer": {"method": "adamw", "warmup_steps": 0},
        "compute": {"quick_compile": True},
    },
}


def get_config(preset: str = "small") -> ConfigDict:
    objective = "adaptive_texture" if preset.endswith("texture") else "adaptive"
    config = ConfigDict(Settings.from_dict({"objective": objective}).to_dict())
    config.update(_SHARED)
    config.update(_CHANGES[preset])
    return config
