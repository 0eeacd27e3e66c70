"""The non-saturating GAN loss (Goodfellow et al., 2014), from a discriminator's logits [B, ...] to [B]."""

import jax
import jax.numpy as jnp


def generator_loss(fake_logits: jax.Array) -> jax.Array:
    """−log D(x̂)."""
    return _by_picture(jax.nn.softplus(-fake_logits))


def discriminator_loss(real_logits: jax.Array, fake_logits: jax.Array) -> jax.Array:
    """−log D(x) − log(1 − D(x̂))."""
    return _by_picture(jax.nn.softplus(-real_logits)) + _by_picture(jax.nn.softplus(fake_logits))


def _by_picture(x: jax.Array) -> jax.Array:
    return jnp.mean(x.reshape(len(x), -1), axis=1)
