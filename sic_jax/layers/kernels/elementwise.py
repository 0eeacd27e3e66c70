"""Activations whose usual form makes a TPU store more than it must."""

import jax

from sic_jax.layers.kernels.targets import target


def exact_gelu(x: jax.Array) -> jax.Array:
    """x · Φ(x)."""
    if target() == "tpu":
        return x * (1 + jax.lax.erf(x * 0.5**0.5)) / 2  # XLA would store the parts of the usual erfc.
    return jax.nn.gelu(x, approximate=False)
