"""Terms of a codec's loss. Each takes the originals and the decoded pictures, float [B, H, W, 3] in [0, 1].

    terms = {"rate": bits_per_pixel(bits, pixels), "mse": mse(pixels, decoded)}
    loss = weighted_sum(terms, {"rate": 1.0, "mse": 400.0})

The information-theoretic regulariser, which has a network of its own, is in `losses.regularizer`.
"""

from sic_jax.losses.adversarial import discriminator_loss, generator_loss
from sic_jax.losses.terms import (
    alexnet_terms,
    band_energies,
    bits_per_pixel,
    feature_statistics,
    grid,
    halos,
    lpips,
    mse,
    ssimulacra2_error,
    weighted_sum,
)

__all__ = [
    "alexnet_terms",
    "band_energies",
    "bits_per_pixel",
    "discriminator_loss",
    "feature_statistics",
    "generator_loss",
    "grid",
    "halos",
    "lpips",
    "mse",
    "ssimulacra2_error",
    "weighted_sum",
]
