"""Fixed-rate codecs with the information-theoretic regulariser.

    python -m sic_jax.main --config=configs/regularizer.py[:PRESET] [--config.loss.lmbda=0.0067]

small           The default: a narrow hyperprior codec that trains in minutes on a CPU.
hyperprior      The paper's three codecs and its recipe: two million steps, for accelerators.
autoregressive
attention
tiny            For tests: a codec with a context and its q_θ, in seconds, with no useful quality.

--config.regularizer.alpha=0 trains the plain codec. `sic paired` trains both at the paper's four λ: 0.0018,
0.0035, 0.0067 and 0.0130.
docs/reference/config.md describes the keys.
"""

from ml_collections import ConfigDict

from sic_jax.training.settings import Settings

PRESETS = ("small", "hyperprior", "autoregressive", "attention", "tiny")


_PAPER = {
    "objective": "baseline",
    "seed": 1,
    "num_steps": 2_000_000,
    "data": {"resized_crops": 0.0, "cache_mb": 4_096},
    "compute": {"dtype": "auto"},
    "loss": {"lmbda": 0.0067},
    "optimizer": {"learning_rate": 1e-4, "weight_decay": 0.0, "clip_norm": 1.0},
}
_CHANGES = {
    "hyperprior": {"regularizer": {"alpha": 0.1, "block": 2}},
    "autoregressive": {"model": {"family": "autoregressive", "width": 192}, "regularizer": {"alpha": 1.0, "block": 2}},
    "attention": {
        "model": {"family": "attention", "channels": 128},
        "loss": {"wide_from": 0.013},
        "regularizer": {"alpha": 1.0, "block": 2},
    },
    "small": {
        "num_steps": 3_000,
        "batch_size": 2,
        "checkpoint_every": 1_000,
        "log_every": 100,
        "eval_every": 1_000,
        "data": {"crop_size": 128, "eval_images": 4, "cache_mb": 384, "threads": 1},
        "model": {"width": 32, "channels": 48, "hyper_padding": "edge"},
        "regularizer": {"alpha": 1.0, "width": 8},
        "optimizer": {"learning_rate": 1e-3, "schedule": "cosine", "warmup_steps": 50, "b2": 0.99},
    },
    "tiny": {
        "num_steps": 20,
        "batch_size": 4,
        "checkpoint_every": 10,
        "log_every": 1,
        "data": {"crop_size": 64, "eval_images": 1, "eval_size": 64, "cache_mb": 64, "threads": 2},
        "model": {"family": "autoregressive", "width": 8, "channels": 6},
        "regularizer": {"alpha": 1.0, "width": 4},
        "optimizer": {"learning_rate": 5e-3},
        "compute": {"quick_compile": True, "dtype": "float32"},
    },
}


def get_config(preset: str = "small") -> ConfigDict:
    config = ConfigDict(Settings.from_dict(_PAPER).to_dict())
    config.update(_CHANGES[preset])
    return config
