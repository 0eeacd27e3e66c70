"""AdamW or SOAP, with gradient clipping."""

import math

import optax

from sic_jax.contracts.settings import OptimizerSettings
from sic_jax.training.soap import scale_by_soap

_METHODS = {"adamw": optax.scale_by_adam, "soap": scale_by_soap}


def direction(settings: OptimizerSettings) -> optax.GradientTransformation:
    """The update before the learning rate.

    The rate is an argument of the step, so a longer run or another schedule needs no new compilation.
    """
    return optax.chain(
        optax.clip_by_global_norm(settings.clip_norm or math.inf),
        _METHODS[settings.method](settings.b1, settings.b2),
        optax.add_decayed_weights(settings.weight_decay),
    )
