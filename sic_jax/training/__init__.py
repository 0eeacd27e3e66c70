"""The one training loop: steps, sharding, checkpoints and logs. `sic train` runs it."""

import importlib
from typing import Any

__all__ = ["get_config"]


def get_config(spec: str) -> dict[str, Any]:
    """A config as nested dictionaries, for one's own to build on. `spec` is as for `--config`, such as "sic:small"."""
    # `sic fit` imports this package before it may import JAX.
    return importlib.import_module("sic_jax.training.config").load(spec).config.to_dict()
