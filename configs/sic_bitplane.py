"""Bit-plane SIC: the network and the recipe of photo-1.

    python -m sic_jax.main --config=configs/sic_bitplane.py[:PRESET] --config.data.train=FOLDER

small    The default: a usable model from scratch, in minutes on a CPU. It downloads nothing.
tune     Adapts the bundled model to your pictures, in minutes on a CPU. From photo-1, it downloads AlexNet.
stage_1  The recipe of photo-1: run stage_1, stage_2 and stage_3 in turn, in one folder.
         docs/photo-1.md has its data, time and scores.
tiny     For tests: seconds, with no useful quality.

docs/training.md describes every key.
"""

from ml_collections import ConfigDict

from sic_jax.training.settings import Settings

PRESETS = ("small", "tune", "stage_1", "stage_2", "stage_3", "tiny")
# What `tune` trains in place of bit-plane SIC when its `init_from` is of the adaptive kind.
SECOND_NETWORKS = {"tune": {"objective": "adaptive", "loss": {"learn_basis": False}}}

_SHARED = {
    "num_steps": 500,
    "batch_size": 8,
    "checkpoint_every": 250,
    "log_every": 25,
    "eval_every": 500,
    "data": {"crop_size": 128, "resized_crops": 0.15, "augment": 0.3, "eval_images": 4, "cache_mb": 384, "threads": 2},
    "optimizer": {
        "method": "soap",
        "learning_rate": 8e-3,
        "schedule": "linear",
        "warmup_steps": 30,
        "final_fraction": 0.01,
        "b2": 0.98,
        "weight_decay": 0.0,
        "clip_norm": 10.0,
    },
}
_RECIPE = {"log_every": 50, "eval_every": 1_500, "data": {"hold_out": 17, "eval": "auto", "eval_images": 16}}
_SHALLOW = {"model": {"analysis_depth": 1, "synthesis_depth": 2, "filter_depth": 3}}
# Unlike LPIPS, SSIMULACRA2 needs no pretrained weights.
_NO_DOWNLOAD = {"loss": {"lpips_weights": (0.0,), "ssimulacra2_weights": (0.62,)}}
_CHANGES = {
    "small": _NO_DOWNLOAD,
    "tune": {"init_from": "bundled", "num_steps": 300, "optimizer": {"learning_rate": 5e-4}},
    "stage_1": {
        **_RECIPE,
        **_SHALLOW,
        "num_steps": 5_500,
        "loss": {"distortion_weights": (1.29, 2.11), "lpips_weights": (0.75, 10.0), "cast_weight": 0.0},
        "optimizer": {"learning_rate": 4e-3},
    },
    "stage_2": {
        **_RECIPE,
        **_SHALLOW,
        "init_from": "runs/sic_bitplane-stage_1",
        "seed": 1,
        "num_steps": 4_500,
        "loss": {"distortion_weights": (0.95, 1.55), "lpips_weights": (1.15, 14.0)},
        "optimizer": {"learning_rate": 3e-3},
    },
    "stage_3": {
        **_RECIPE,
        "init_from": "runs/sic_bitplane-stage_2",
        "seed": 2,
        "num_steps": 7_500,
        "optimizer": {"learning_rate": 3e-3},
    },
    "tiny": {
        **_NO_DOWNLOAD,
        "num_steps": 10,
        "checkpoint_every": 10,
        "log_every": 1,
        "data": {"crop_size": 64, "eval_images": 1, "eval_size": 64, "cache_mb": 64},
        "model": {
            "groups": (4, 9),
            "num_levels": 5,
            "width": 8,
            "analysis_depth": 1,
            "synthesis_depth": 1,
            "filter_width": 4,
            "filter_depth": 1,
            "context_width": 8,
        },
        "optimizer": {"method": "adamw", "warmup_steps": 0},
        "compute": {"quick_compile": True},
    },
}


def get_config(preset: str = "small") -> ConfigDict:
    config = ConfigDict(Settings.from_dict({"objective": "bitplane"}).to_dict())
    config.update(_SHARED)
    config.update(_CHANGES[preset])
    return config
