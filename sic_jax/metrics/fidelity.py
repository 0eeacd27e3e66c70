"""PSNR and MS-SSIM, for pixels [B, H, W, C] in [0, 1]."""

import jax
import jax.numpy as jnp
import numpy as np

# Equal pictures score 100 dB, so that means stay finite.
_SMALLEST_MSE = 1e-10
_SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
_WINDOW = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
_C1, _C2 = 0.01**2, 0.03**2


def psnr(first: jax.Array, second: jax.Array) -> jax.Array:
    """[B], in dB, from the mean squared error over all channels."""
    return -10 * jnp.log10(jnp.maximum(jnp.mean(jnp.square(first - second), axis=(1, 2, 3)), _SMALLEST_MSE))


def ms_ssim(first: jax.Array, second: jax.Array) -> jax.Array:
    """[B]: Wang et al. (2003) on each channel, then averaged, as `pytorch-msssim` does. H, W > 160."""
    pair = jnp.moveaxis(jnp.stack([first, second]), -1, 2)
    total = jnp.ones(())
    for scale, weight in enumerate(_SCALE_WEIGHTS):
        pair = _halve(pair) if scale else pair
        a, b = pair
        mean_a, mean_b, squares, product = _blur(jnp.stack([a, b, a * a + b * b, a * b]))
        mean_squares, mean_product = mean_a**2 + mean_b**2, mean_a * mean_b
        similarity = (2 * (product - mean_product) + _C2) / (squares - mean_squares + _C2)
        if scale == len(_SCALE_WEIGHTS) - 1:
            similarity *= (2 * mean_product + _C1) / (mean_squares + _C1)
        # The floor keeps the power's gradient finite where a scale is anticorrelated.
        total *= jnp.maximum(jnp.mean(similarity, axis=(-2, -1)), 1e-30) ** weight
    return jnp.mean(total, axis=-1)


def _blur(x: jax.Array) -> jax.Array:
    taps = (_WINDOW / _WINDOW.sum()).tolist()
    for axis in (-2, -1):
        size = x.shape[axis] - len(taps) + 1
        parts = [tap * jax.lax.slice_in_dim(x, i, i + size, axis=axis) for i, tap in enumerate(taps)]
        # Unfused, the second pass reads the first's result instead of computing it again for each tap.
        x = jax.lax.optimization_barrier(sum(parts[1:], parts[0]))
    return x


def _halve(x: jax.Array) -> jax.Array:
    """2×2 means. An odd side gets a zero in front, as in the reference."""
    x = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(size % 2, 0) for size in x.shape[-2:]])
    return (x[..., ::2, ::2] + x[..., ::2, 1::2] + x[..., 1::2, ::2] + x[..., 1::2, 1::2]) / 4
