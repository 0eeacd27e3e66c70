"""An objective that compiles at once."""

import jax.numpy as jnp
import numpy as np

from sic_jax.contracts.objective import Outcome, Update, Weights
from sic_jax.contracts.settings import OptimizerSettings

OPTIMIZER = OptimizerSettings(learning_rate=0.1, weight_decay=0.1, clip_norm=0.5, ema_decay=0.2)
START = np.array([1.0, -2.0, 3.0], np.float32)


def value(params, pixels):
    return jnp.mean(jnp.square(params - jnp.log(pixels)))  # Not finite on black.


class LeastSquares:
    constants = None
    updates = (Update("fit", lambda w, inputs: (value(w.params, inputs.batch["pixels"]), Outcome({})), OPTIMIZER),)

    def shapes(self):
        return {"fit": Weights(START)}

    def initial_weights(self, data):
        return self.shapes()
