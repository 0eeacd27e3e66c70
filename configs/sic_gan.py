"""SIC's GAN stage, which tunes the decoder of a trained model.

    python -m sic_jax.main --config=configs/sic_gan.py[:PRESET] --config.init_from=WORKDIR/model.safetensors

The presets go with those of configs/sic.py. The network itself comes from `init_from`.
"""

from ml_collections import ConfigDict

from sic_jax.models.sic.settings import GanSettings
from sic_jax.training import config as configs

PRESETS = ("small", "paper", "mini", "sic_1", "tiny")

# At four times this learning rate, the two networks swing and the pictures break up.
_GENTLE = {"learning_rate": 5e-4, "b1": 0.5}
_REFINING = {
    "optimizer": _GENTLE,
    "discriminator_optimizer": _GENTLE | {"b2": 0.99, "ema_decay": 0.0, "schedule": "constant"},
}
_CHANGES = {
    "paper": {"num_steps": 200_000, "discriminator_optimizer": {"learning_rate": 2e-4}},
    "mini": {
        "num_steps": 1_600,
        "gan": {"widths": (16, 32, 64, 128)},
        "optimizer": {"learning_rate": 2e-4},
        "discriminator_optimizer": {"learning_rate": 4e-4},
    },
    "small": {
        **_REFINING,
        "num_steps": 200,
        "eval_every": 100,
        "gan": {"weight": 0.02, "widths": (16, 32, 64, 128)},
    },
    "sic_1": {
        **_REFINING,
        "num_steps": 4_000,
        "gan": {"weight": 0.02, "widths": (32, 64, 128, 128), "condition_channels": 5},
    },
    "tiny": {"num_steps": 10, "gan": {"widths": (8, 8, 8, 8), "condition_channels": 2}},
}


def get_config(preset: str = "small") -> ConfigDict:
    config = configs.load(f"sic:{preset}").config
    del config.model, config.regularizer, config.regularizer_optimizer
    config.objective = "sic_gan"
    config.loss.balance_steps = config.loss.warmup_steps = 0
    config.gan = ConfigDict(vars(GanSettings()))
    config.discriminator_optimizer = ConfigDict(config.optimizer.to_dict())
    config.update(_CHANGES[preset])
    return config
