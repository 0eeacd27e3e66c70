import flax.linen as nn
import jax.numpy as jnp

from sic_jax.contracts.networks import Networks, method
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.gradients import ste_round


class Toy(nn.Module):
    channels: int

    def setup(self):
        self.g_a, self.g_s = nn.Dense(self.channels), nn.Dense(768)

    def __call__(self, pixels):
        return self.synthesise(ste_round(self.analyse(pixels)))

    def analyse(self, pixels):
        return 100 * jnp.tanh(self.g_a(space_to_depth(pixels - 0.5, 16)) / 10)

    def synthesise(self, y):
        return 0.5 + depth_to_space(self.g_s(y / 100), 16)


class ToyNetworks(Networks):
    def init(self, key):
        return Toy(self.arch.channels).init(key, jnp.zeros((1, 16, 16, 3)))["params"]

    def programs(self):
        net = Toy(self.arch.channels)
        return {
            "analyse": method(net, "analyse", "float32[16*h, 16*w, 3]"),
            "synthesise": method(net, "synthesise", f"float32[h, w, {self.arch.channels}]"),
        }
