"""Synonymous Image Compression.

    python -m sic_jax.main --config=configs/sic.py[:PRESET] [--config.data.train=FOLDER]

small  The default: a CPU-sized model, trained in minutes.
paper  The published network and recipe: a million steps on 100,000 OpenImages photos, for accelerators.
mini   The published network, loss and schedule, scaled down for an hour or two on a CPU, to test the claims.
sic_1  The bundled sic-1's network and loss, in one run: hours on a CPU, and hundreds of photos or more.
tune   Adapts sic-1 to your pictures, in minutes on a CPU.
tiny   For tests: every part of the loss, in seconds, with no useful quality.

The recipe of sic-1 itself is `stage_1` and the later stages, run in turn in one folder.
`small` and `tiny` download nothing: SSIMULACRA2 stands in for LPIPS, which --config.loss.lpips_weights=0.5,1 adds.
docs/reference/config.md describes every key.
"""

from typing import Any

from ml_collections import ConfigDict

from sic_jax import devices
from sic_jax.training.settings import Settings

_AS_THE_AUTHORS = {"exact_gelu": True, "centred_z": True, "channel_major": True}
_CROPS = {"crop_size": 128, "resized_crops": 0.15, "augment": 0.3, "eval_images": 4, "cache_mb": 2_048, "threads": 1}
_REFINING = {"batch_size": 8, "data": _CROPS, "regularizer": {"width": 8}, "compute": {"dtype": "auto"}}
_REFINING_MODEL = {
    "groups": (7, 3, 4, 5, 7, 9, 15, 18, 25, 27, 31, 35, 43, 48, 54, 61),
    "widths": (64, 96, 128),
    "depths": (4, 4, 4),
    "heads": 2,
    "window": 4,
    "output_width": 0,
    "filter_width": 32,
    "hyper_channels": 8,
    "hyper_widths": (16, 16),
    "hyper_padding": "edge",
    "context": "checkerboard",
    "context_width": 32,
    "parameter_width": 48,
    "lean_after": 2,
    "logistic": True,
    "linear_path": True,
    "refine_every": 6,
    "magnitudes": True,
    "sampler": "learned",
}
_REFINING_LOSS = {
    "rate_weights": (25.0, 1.25),
    "mse_weights": (100.0, 750.0),
    "lpips_weights": (4.0, 16.0),
    "texture_weights": (4.0,),
    "halo_weights": (0.05,),
    "grid_weights": (1_500.0,),
    "off_grid": True,
    "true_rate": True,
    "mixed_levels": True,
    "alpha": 1.0,
    "synset_weight": 0.1,
    "detail_weight": 0.1,
    # The linear path starts with every level in use, which is what the warm-up is for.
    "balance_steps": 0,
    "warmup_steps": 0,
}
# The band energies are for the finest detail of the top levels, which AlexNet does not see.
_FINE_LOSS = _REFINING_LOSS | {"rate_weights": (45.0, 15.0, 8.5, 4.7, 2.6, 1.4), "band_weights": (60.0, 200.0)}
# With a coarser first step, these lower level 1's rate and keep the top level's.
_WIDE_LOSS = _FINE_LOSS | {"rate_weights": (70.0, 15.0, 8.5, 4.7, 2.5, 1.25)}
# The lowest levels give up some fidelity, so that their samples differ in strokes and shapes, not only in grain.
_SYNONYMS = {
    "samples": 2,
    "likeness_weights": (4.5, 2.5, 1.5, 1.5),
    "mse_weights": (50.0, 200.0, 400.0, 750.0),
    "texture_weights": (8.0, 4.0, 4.0, 4.0),
}
_SOAP = {
    "schedule": "linear",
    "method": "soap",
    "learning_rate": 5e-3,
    "warmup_steps": 30,
    "b2": 0.98,
    "weight_decay": 0.0,
    "clip_norm": 10.0,
}
_SIC_1: dict[str, Any] = {
    **_REFINING,
    "num_steps": 20_000,
    "checkpoint_every": 1_000,
    "log_every": 25,
    "eval_every": 5_000,
    "data": _CROPS | {"graphics": 0.03},
    "model": _REFINING_MODEL | {"first_step": 1.35},
    "loss": _WIDE_LOSS | _SYNONYMS,
    "optimizer": _SOAP | {"learning_rate": 2e-3, "weight_decay": 0.05, "ema_decay": 0.995},
}
_STRONG_SYNONYMS = _REFINING_LOSS | _SYNONYMS | {"likeness_weights": (5.5, 4.0, 3.5, 3.5)}
# Each stage's steps, batch, first and last learning rates, and loss. With one sample, a step has time for more crops.
_STAGES = (
    (2_715, 16, 3e-3, 3e-3, _REFINING_LOSS),
    (400, 8, 1.5e-3, 1.5e-3, _REFINING_LOSS | {"samples": 2, "likeness_weights": (3.0, 4.0)}),
    (400, 8, 1.5e-3, 1.5e-3, _STRONG_SYNONYMS),
    (1_750, 8, 1.5e-3, 3e-4, _STRONG_SYNONYMS),
    (4_500, 32, 2e-3, 2e-3, _FINE_LOSS),
    (800, 16, 1.5e-3, 1.5e-4, _FINE_LOSS | _SYNONYMS),
    (4_250, 32, 2e-3, 2e-3, _WIDE_LOSS),
    (600, 16, 1.5e-3, 1.5e-4, _WIDE_LOSS | _SYNONYMS),
    (5_500, 16, 1.5e-3, 1.5e-4, _WIDE_LOSS | _SYNONYMS),
    (4_700, 16, 1.2e-3, 1e-4, _WIDE_LOSS | _SYNONYMS),
)
_STAGE_NAMES = tuple(f"stage_{number}" for number in range(1, len(_STAGES) + 1))
PRESETS = ("small", "paper", "mini", "sic_1", "tune", *_STAGE_NAMES, "tiny")
# A CPU's batch would leave it idle.
_ON_AN_ACCELERATOR = {"batch_size": 32, "data": {"crop_size": 256, "threads": 8}}


def _stage(number: int) -> dict:
    steps, batch_size, first, last, loss = _STAGES[number - 1]
    rates = {"learning_rate": first, "final_fraction": last / first, "warmup_steps": 30 if number > 1 else 100}
    return {
        **_SIC_1,
        "init_from": f"runs/sic-stage_{number - 1}" if number > 1 else "",
        "seed": number,
        "num_steps": steps,
        "batch_size": batch_size,
        "model": _SIC_1["model"] if number > 6 else _REFINING_MODEL,
        "loss": loss,
        "data": _SIC_1["data"] | {"hold_out": 19, "eval": "auto"},
        "optimizer": _SIC_1["optimizer"] | rates,
    }


_CHANGES_FROM_DEFAULTS = {
    "paper": {"model": _AS_THE_AUTHORS, "data": {"cache_mb": 4_096}, "compute": {"dtype": "auto"}},
    "mini": {
        "num_steps": 8_000,
        "batch_size": 2,
        "checkpoint_every": 500,
        "log_every": 25,
        "eval_every": 1_000,
        "data": {"crop_size": 128, "eval_images": 4, "cache_mb": 384, "threads": 1},
        "model": {
            "groups": (4,) * 16,
            "widths": (32, 48, 64, 64),
            "heads": 2,
            "window": 4,
            "output_width": 16,
            "hyper_channels": 16,
            "hyper_widths": (32, 48),
            "hyper_padding": "edge",
            "context_width": 8,
            "parameter_width": 16,
            **_AS_THE_AUTHORS,
        },
        "loss": {"balance_steps": 160, "warmup_steps": 800},
        "regularizer": {"width": 8},
        "optimizer": {"learning_rate": 1e-3, "schedule": "cosine", "warmup_steps": 50, "b2": 0.99},
    },
    "small": {
        **_REFINING,
        "num_steps": 1_000,
        "checkpoint_every": 250,
        "log_every": 50,
        "eval_every": 500,
        # The bundled photos are few, and would be learnt by heart.
        "data": _CROPS | {"resized_crops": 0.5, "augment": 0.6},
        "model": _REFINING_MODEL
        | {
            "groups": (8, 10, 16, 28, 38, 48, 60, 68),
            "widths": (32, 48, 64),
            "depths": (1, 1, 1),
            "refine_every": 3,
            "filter_width": 16,
            "context_width": 16,
            "parameter_width": 32,
            "lean_after": 1,
        },
        "loss": _REFINING_LOSS
        | {
            "mse_weights": (200.0, 900.0),
            "lpips_weights": (0.0,),
            "texture_weights": (0.0,),
            "ssimulacra2_weights": (1.5, 3.0),
            "band_weights": (100.0, 150.0),
            "halo_weights": (0.25,),
            # Re-encoding would add a pass through g_a to each step.
            "synset_weight": 0.0,
            "detail_weight": 0.0,
        },
        "optimizer": _SOAP,
    },
    "sic_1": _SIC_1,
    "tune": {
        **_SIC_1,
        "init_from": "bundled:sic-1",
        "num_steps": 300,
        "data": _CROPS,
        "optimizer": _SOAP | {"learning_rate": 5e-4},
    },
    **{name: _stage(number) for number, name in enumerate(_STAGE_NAMES, 1)},
    "tiny": {
        "num_steps": 20,
        "batch_size": 8,
        "checkpoint_every": 10,
        "log_every": 1,
        "data": {"crop_size": 64, "eval_images": 1, "eval_size": 64, "cache_mb": 64, "threads": 2},
        "model": {
            "groups": (4, 4, 8, 8),
            "widths": (16,),
            "depths": (1,),
            "heads": 2,
            "window": 2,
            "output_width": 0,
            "hyper_channels": 4,
            "hyper_widths": (8, 8),
            "hyper_padding": "edge",
            "context_width": 4,
            "parameter_width": 16,
            "linear_path": True,
            "magnitudes": True,
        },
        "loss": {
            "rate_weights": (1.0,),
            "mse_weights": (100.0, 400.0),
            "lpips_weights": (0.0,),
            "ssimulacra2_weights": (0.5, 1.0),
            "synset_weight": 0.01,
            "detail_weight": 0.01,
            "balance_steps": 2,
            "warmup_steps": 4,
        },
        "regularizer": {"width": 4},
        "optimizer": {"learning_rate": 2e-3, "b2": 0.99, "clip_norm": 1.0},
        "compute": {"quick_compile": True},
    },
}


def get_config(preset: str = "small") -> ConfigDict:
    config = ConfigDict(Settings.from_dict({}).to_dict())
    config.update(_CHANGES_FROM_DEFAULTS[preset])
    if config.model.refine_every and devices.expected() != "cpu":
        config.update(_ON_AN_ACCELERATOR)
        config.batch_size //= config.loss.samples
    return config
