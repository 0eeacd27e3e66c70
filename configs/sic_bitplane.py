"""Another name for the presets of configs/sic_adaptive.py that train photo-2's network, or tune photo-2 itself.

python -m sic_jax.main --config=configs/sic_bitplane.py[:PRESET] --config.data.train=FOLDER
"""

from ml_collections import ConfigDict

from sic_jax.training import config as configs

PRESETS = ("small", "tune", "tiny")


def get_config(preset: str = "small") -> ConfigDict:
    return configs.load(f"sic_adaptive:{preset}").config
