"""A plugin whose step compiles at once, for tests of the loop. examples/own_model.py takes several times as long."""

import flax.linen as nn
import jax.numpy as jnp

from sic_jax import entropy, layers, plugins
from tests.runs import STEPS

_KEYS = f"num_steps={STEPS}", "log_every=1", "data.eval=", "model.channels=40", "compute.quick_compile=true"
TOY = (f"--config={__file__}", *(f"--config.{key}" for key in _KEYS))
PLUGIN = f"--plugin={__file__}"


class Fixed(entropy.FloatEntropyModel):
    def code(self, y, send):
        return send.gaussian(y, 0.0, 20.0)


class Toy(plugins.TransformCodec):
    channels: int = 8

    def setup(self):
        self.g_a, self.entropy_model, self.g_s = nn.Dense(self.channels), Fixed(), nn.Dense(768)

    def analysis(self, pixels):
        return 100 * jnp.tanh(self.g_a(layers.space_to_depth(pixels - 0.5, 16)) / 10)

    def synthesis(self, y_hat):
        return 0.5 + layers.depth_to_space(self.g_s(y_hat / 100), 16)


def loss(codec, pixels, key, weight=1.0):
    return weight * jnp.mean(jnp.square(codec(pixels)[0] - pixels)), {}


plugins.register_codec("toy", Toy, loss)


def get_config():
    return {
        "objective": "toy",
        "num_steps": 200,
        "batch_size": 8,
        "data": {"crop_size": 64, "eval_images": 1, "eval_size": 64, "cache_mb": 64, "threads": 1},
        "optimizer": {"learning_rate": 1e-2},
    }
