"""An objective that compiles at once. Run as a module, it is `sic train` with this objective."""

import sys
from unittest import mock

import jax.numpy as jnp
import numpy as np

from sic_jax.cli import app
from sic_jax.contracts.objective import Outcome, Update, Weights
from sic_jax.contracts.settings import OptimizerSettings

OPTIMIZER = OptimizerSettings(learning_rate=0.1, weight_decay=0.1, clip_norm=0.5, ema_decay=0.2)
START = np.array([1.0, -2.0, 3.0], np.float32)


def value(params, pixels):
    return jnp.mean(jnp.square(params - jnp.log(pixels)))  # Not finite on black.


class LeastSquares:
    constants = None

    def __init__(self, offset=0):
        self.offset = offset
        self.updates = (
            Update(
                "fit", lambda w, inputs: (value(w.params, inputs.batch["pixels"] + self.offset), Outcome({})), OPTIMIZER
            ),
        )

    def shapes(self):
        return {"fit": Weights(START)}

    def initial_weights(self, data):
        return self.shapes()


if __name__ == "__main__":
    with mock.patch("sic_jax.training.run.make_objective", return_value=LeastSquares(offset=1)):
        sys.exit(app.main(["train", *sys.argv[1:]]))
