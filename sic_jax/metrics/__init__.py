"""Picture quality measures.

`psnr`, `ms_ssim`, `ssimulacra2`, `lpips` and `dists` take two arrays [..., H, W, 3], uint8 or float in [0, 1], and
return one value per picture. They work under `jax.jit`, `jax.vmap` and `jax.grad`, and compute in full float32 on
every device. Floats in another range, such as [0, 255] or [−1, 1], raise a `SicError` unless they are being traced.

    from sic_jax import metrics

    metrics.psnr(original, decoded)
    jax.grad(lambda decoded: metrics.lpips(original, decoded).mean())(decoded)

`frechet_distance` and `kernel_distance` compare two sets of pictures, by the features that `Dinov2` or `Inception`
gives. These four take and return NumPy's arrays, and have no gradient.
"""

from sic_jax.metrics.catalogue import dists, lpips, ms_ssim, psnr, ssimulacra2
from sic_jax.metrics.dinov2 import Dinov2
from sic_jax.metrics.distribution import frechet_distance, kernel_distance
from sic_jax.metrics.inception import Inception

__all__ = [
    "Dinov2",
    "Inception",
    "dists",
    "frechet_distance",
    "kernel_distance",
    "lpips",
    "ms_ssim",
    "psnr",
    "ssimulacra2",
]
