"""The one training loop: steps, sharding, checkpoints and logs. `sic train` runs it.

A line of a run's `metrics.jsonl` holds one step's values:

| Key | Meaning |
|---|---|
| `step`, `loss` | With the loss's terms by name, such as `bpp_estimate` and `mse` |
| `level`, `top_…` | SIC's level in this step; the terms at the top level, where a step trains that too |
| `synset`, `detail`, `warmup` | SIC's Eqs. 44, 45 and 47 |
| `eval/bpp/L`, `eval/psnr/L`, `eval/lpips/L` | Level L on `data.eval`, from real files. LPIPS needs its weights |
| `skipped_steps`, `skipped_images` | Steps that were not finite; unusable pictures that the first process has met |
| `seconds_per_step`, `data_wait` | The mean time since the line before, and its share spent waiting for data |
"""

import importlib
from typing import Any

__all__ = ["get_config"]


def get_config(spec: str) -> dict[str, Any]:
    """A config as nested dictionaries, for one's own to build on. `spec` is as for `--config`, such as "sic:small"."""
    # `sic fit` imports this package before it may import JAX.
    return importlib.import_module("sic_jax.training.config").load(spec).config.to_dict()
