"""The networks that read Y back from a decoded picture: a classifier of digits, and a segmenter."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp

from sic_jax.data.digits import SIDE
from sic_jax.layers.convolution import Conv
from sic_jax.layers.dense import Dense
from sic_jax.models.architecture import Architecture, Params, require, require_sizes
from sic_jax.models.unet import UNet

TASKS = ("label", "segmentation")


@dataclasses.dataclass(frozen=True)
class JudgeArchitecture(Architecture):
    """Pixels of the `ignored` classes count neither in training nor in mIoU."""

    kind = "judge"

    task: str = "label"
    classes: int = 10
    widths: tuple[int, ...] = (32, 64, 128, 64)
    ignored: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        require_sizes(*self.widths)
        require(self.task in TASKS, f"model.task must be one of {', '.join(TASKS)}")
        require(2 <= self.classes <= 256, "model.classes must be from 2 to 256")
        require(1 <= len(self.widths) <= 8, "model.widths must list 1 to 8 widths")
        require(all(type(each) is int for each in self.ignored), "model.ignored must list class numbers")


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


def init(arch: JudgeArchitecture, key: jax.Array) -> Params:
    return Judge(arch).init(key, jnp.zeros((1, SIDE, SIDE, 1 if arch.task == "label" else 3)))["params"]
