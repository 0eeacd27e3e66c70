"""The networks that read Y back from a decoded picture: a classifier of digits, and a segmenter."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.contracts.architecture import Params
from sic_jax.contracts.networks import Networks, Program, method
from sic_jax.layers.convolution import Conv
from sic_jax.layers.dense import Dense
from sic_jax.models.conditional.architecture import (
    JudgeArchitecture,
)
from sic_jax.models.conditional.unet import UNet
from sic_jax.pictures.digits import SIDE


class Judge(nn.Module):
    """Digits [B, 32, 32, 1] or pictures [B, H, W, 3] in [0, 1], to logits and to features [B, widths[-1]]."""

    arch: JudgeArchitecture

    @nn.compact
    def __call__(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        arch = self.arch
        if arch.task == "segmentation":
            logits, features = UNet(arch.widths, arch.classes, name="unet")(4 * x - 2)
            return logits, jnp.mean(features, axis=(1, 2))
        for index, width in enumerate(arch.widths[:-1]):
            x = Conv(width, 4, 2, variance=2, slope=0, name=f"layer_{index}")(x)
        features = nn.relu(Dense(arch.widths[-1], name="features")(x.reshape(len(x), -1)))
        return Dense(arch.classes, name="output")(features), features


class JudgeNetworks(Networks):
    def init(self, key: jax.Array) -> Params:
        return Judge(self.arch).init(key, jnp.zeros((1, SIDE, SIDE, 1 if self.arch.task == "label" else 3)))["params"]

    def programs(self) -> dict[str, Program]:
        return {"judge": method(Judge(self.arch), "__call__")}
