"""The metrics that compare two pictures, by name and in one form, and their public functions."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from sic_jax.errors import SicError
from sic_jax.metrics import backbones, fidelity, perceptual, ssimulacra


@dataclasses.dataclass(frozen=True)
class Metric:
    """value = distance(weights, features(weights, a), features(weights, b)), for pixels [B, H, W, 3]."""

    distance: Callable[[Any, Any, Any], jax.Array]
    features: Callable[[Any, jax.Array], Any] = lambda weights, pixels: pixels
    weights: Callable[[], Any] = lambda: None
    smallest_side: int = 1
    network: str = ""  # The pretrained one that it needs.


def _lpips(network: str, smallest_side: int) -> Metric:
    weights = functools.partial(backbones.load_weights, network)
    return Metric(perceptual.lpips_distance, perceptual.lpips_features, weights, smallest_side, network)


METRICS = {
    "psnr": Metric(lambda weights, a, b: fidelity.psnr(a, b)),
    "ms_ssim": Metric(lambda weights, a, b: fidelity.ms_ssim(a, b), smallest_side=161),
    "ssimulacra2": Metric(
        lambda weights, a, b: ssimulacra.score(a, b),
        lambda weights, pixels: ssimulacra.features(pixels),
        smallest_side=ssimulacra.SMALLEST_SIDE,
    ),
    "lpips": _lpips("alexnet", 31),
    "lpips_vgg": _lpips("vgg16", 16),
    "dists": Metric(perceptual.dists_distance, perceptual.dists_features, perceptual.dists_weights, network="vgg16"),
}


def psnr(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """PSNR in dB over all channels, at most 100."""
    return _measure("psnr", first, second)


def ms_ssim(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """MS-SSIM, averaged over R, G and B. Both sides must be over 160 pixels."""
    return _measure("ms_ssim", first, second)


def ssimulacra2(original: ArrayLike, decoded: ArrayLike) -> jax.Array:
    """SSIMULACRA2: 100 for equal pictures, about 90 for visually lossless. The order matters. Sides of at least 8."""
    return _measure("ssimulacra2", original, decoded)


def lpips(first: ArrayLike, second: ArrayLike, network: str = "alex") -> jax.Array:
    """LPIPS on "alex" (sides of at least 31 pixels) or "vgg" (at least 16)."""
    if network not in ("alex", "vgg"):
        raise SicError(f'the LPIPS network must be "alex" or "vgg", got {network!r}')
    return _measure("lpips" if network == "alex" else "lpips_vgg", first, second)


def dists(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """DISTS at the pictures' own size."""
    return _measure("dists", first, second)


def _measure(name: str, first: ArrayLike, second: ArrayLike) -> jax.Array:
    metric, a, b = METRICS[name], _as_float(first), _as_float(second)
    if a.shape != b.shape or a.ndim < 3 or a.shape[-1] != 3:
        raise SicError(f"{name} needs two arrays of one shape [..., H, W, 3], got {a.shape} and {b.shape}")
    if min(a.shape[-3:-1]) < metric.smallest_side:
        raise SicError(f"{name} needs sides of at least {metric.smallest_side} pixels, got {a.shape[-3:-1]}")
    flat = (x.reshape(-1, *x.shape[-3:]) for x in (a, b))
    return _compare(name, metric.weights(), *flat).reshape(a.shape[:-3])


# Plain `jax.jit`: a function with compiler options cannot be called inside a user's own jit.
@functools.partial(jax.jit, static_argnums=0)
def _compare(name: str, weights: Any, a: jax.Array, b: jax.Array) -> jax.Array:
    metric = METRICS[name]
    with jax.default_matmul_precision("highest"):
        return metric.distance(weights, metric.features(weights, a), metric.features(weights, b))


def _as_float(pixels: ArrayLike) -> jax.Array:
    array = jnp.asarray(pixels)
    if array.dtype == jnp.uint8:
        return array.astype(jnp.float32) / 255
    if not jnp.issubdtype(array.dtype, jnp.floating):
        raise SicError(f"pixels must be uint8, or floats in [0, 1]; got {array.dtype}")
    return array.astype(jnp.float32)
