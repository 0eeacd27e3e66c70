"""AdamW or SOAP, with gradient clipping, and learning-rate schedules."""

import dataclasses
import math

import optax

from sic_jax.training.soap import scale_by_soap

METHODS = {"adamw": optax.scale_by_adam, "soap": scale_by_soap}
SCHEDULES = ("constant", "cosine", "linear")


@dataclasses.dataclass(frozen=True)
class OptimizerSettings:
    """docs/training.md describes each field."""

    learning_rate: float = 1e-4
    schedule: str = "constant"
    warmup_steps: int = 0
    final_fraction: float = 0.03
    b1: float = 0.9
    b2: float = 0.999
    weight_decay: float = 5e-5
    clip_norm: float = 0.5
    ema_decay: float = 0.0
    method: str = "adamw"

    def direction(self) -> optax.GradientTransformation:
        """The update before the learning rate.

        The rate is an argument of the step, so a longer run or another schedule needs no new compilation.
        """
        return optax.chain(
            optax.clip_by_global_norm(self.clip_norm or math.inf),
            METHODS[self.method](self.b1, self.b2),
            optax.add_decayed_weights(self.weight_decay),
        )

    def rate_at(self, step: int, num_steps: int) -> float:
        """The learning rate of a step counted from 0."""
        if step < self.warmup_steps:
            return self.learning_rate * (step + 1) / self.warmup_steps
        done = (step - self.warmup_steps) / max(num_steps - 1 - self.warmup_steps, 1)
        left = {"constant": 1.0, "linear": 1 - done, "cosine": (1 + math.cos(math.pi * done)) / 2}[self.schedule]
        return self.learning_rate * (1 - (1 - left) * (1 - self.final_fraction))
