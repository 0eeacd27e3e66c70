"""How long a checkpoint of `sic:paper` takes to save, against the grace period that the launch scripts ask for.

python -m benchmarks.checkpoint_time FOLDER

The folder may be in a bucket. The weights are random, so that they compress no better than trained ones.
"""

import argparse
import sys
import time
import uuid

import jax
import numpy as np
from etils import epath

from sic_jax.codec import families
from sic_jax.contracts.objective import Weights
from sic_jax.training import config
from sic_jax.training.checkpoints import Checkpoints
from sic_jax.training.step import state_shapes

GRACE_SECONDS = 300


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=epath.Path)
    folder = parser.parse_args().folder.resolve() / f"checkpoint-time-{uuid.uuid4().hex}"
    settings, rng = config.override(config.load("sic:paper").config, []), np.random.default_rng(0)
    shapes = state_shapes(Weights(families.networks(settings.model).param_shapes()), settings.optimizer)
    state = jax.tree.map(lambda x: jax.device_put(rng.standard_normal(x.shape, np.float32).astype(x.dtype)), shapes)
    start = time.perf_counter()
    try:
        with Checkpoints(folder) as checkpoints:
            checkpoints.save(0, state)
        seconds = time.perf_counter() - start
    finally:
        folder.rmtree(missing_ok=True)
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(state))
    print(f"{size / 1e9:.2f} GB in {seconds:.1f} s; the grace period is {GRACE_SECONDS} s")
    return int(seconds > GRACE_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
