"""The metrics that compare two pictures, by name and in one form, and their public functions."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from sic_jax import devices
from sic_jax.errors import SicError
from sic_jax.metrics import backbones, fidelity, perceptual, ssimulacra

# How far outside [0, 1] one picture may go, as a decoder's output does before it is clipped, and how far both may.
_OVERSHOOT, _ROUNDING = 0.5, 0.05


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
    """PSNR [...] in dB of pictures [..., H, W, 3], from the squared error over all channels. It is at most 100."""
    return _measure("psnr", first, second)


def ms_ssim(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """MS-SSIM [...] (Wang et al., 2003) of pictures [..., H, W, 3], averaged over R, G and B, as `pytorch-msssim`'s.

    It is 1 for equal pictures. Both sides must be over 160 pixels.
    """
    return _measure("ms_ssim", first, second)


def ssimulacra2(original: ArrayLike, decoded: ArrayLike) -> jax.Array:
    """SSIMULACRA2 [...] (Sneyers, 2022) of sRGB pictures [..., H, W, 3], as its authors' program gives it.

    It is 100 for equal pictures, about 90 for visually lossless ones, and 50 at medium quality. The order matters.

    Both sides must have 8 pixels. Under 113 that program's weights fall on the wrong channels, so such a score
    compares only with others of the same size, and makes a poor loss: train on crops with `sic_jax.losses`.
    """
    return _measure("ssimulacra2", original, decoded)


def lpips(first: ArrayLike, second: ArrayLike, network: str = "alex") -> jax.Array:
    """LPIPS 0.1 [...] (Zhang et al., 2018) of pictures [..., H, W, 3]. It is 0 for equal ones.

    The `network` is "alex", for sides of at least 31 pixels, or "vgg", for at least 16. The first call downloads its
    weights if it must. Unlike the `lpips` package, it takes floats in [0, 1], not in [−1, 1].
    """
    if network not in ("alex", "vgg"):
        raise SicError(f'the LPIPS network must be "alex" or "vgg", got {network!r}')
    return _measure("lpips" if network == "alex" else "lpips_vgg", first, second)


def dists(first: ArrayLike, second: ArrayLike) -> jax.Array:
    """DISTS [...] (Ding et al., 2020) of pictures [..., H, W, 3], at their own size. It is 0 for equal ones.

    The first call downloads VGG16's weights if it must.
    """
    return _measure("dists", first, second)


def _measure(name: str, first: ArrayLike, second: ArrayLike) -> jax.Array:
    devices.refuse_if_forked(name)
    metric, a, b = METRICS[name], _as_float(first), _as_float(second)
    if a.shape != b.shape or a.ndim < 3 or a.shape[-1] != 3:
        raise SicError(f"{name} needs two arrays of one shape [..., H, W, 3], got {a.shape} and {b.shape}")
    if min(a.shape[-3:-1]) < metric.smallest_side:
        raise SicError(f"{name} needs sides of at least {metric.smallest_side} pixels, got {a.shape[-3:-1]}")
    _check_range(name, first, second)
    flat = (x.reshape(-1, *x.shape[-3:]) for x in (a, b))
    return _compare(name, metric.weights(), *flat).reshape(a.shape[:-3])


# Plain `jax.jit`: a function with compiler options cannot be called inside a user's own jit.
@functools.partial(jax.jit, static_argnums=0)
def _compare(name: str, weights: Any, a: jax.Array, b: jax.Array) -> jax.Array:
    metric = METRICS[name]
    with jax.default_matmul_precision("highest"):
        return metric.distance(weights, metric.features(weights, a), metric.features(weights, b))


def _check_range(name: str, *pair: ArrayLike) -> None:
    """Only where the values are known, so not those that `jax.jit` or `jax.vmap` traces."""
    excess, ranges = [], []
    with jax.ensure_compile_time_eval():
        for pixels in pair:
            known = jax.lax.stop_gradient(pixels) if isinstance(pixels, jax.core.Tracer) else pixels
            if isinstance(known, jax.core.Tracer) or not (known := jnp.asarray(known)).size:
                continue
            low, high = (0.0, 1.0) if known.dtype == jnp.uint8 else (float(known.min()), float(known.max()))
            excess.append(max(-low, high - 1))
            ranges.append(f"[{low:.3g}, {high:.3g}]")
    if any(each > _OVERSHOOT for each in excess) or sum(each > _ROUNDING for each in excess) == len(pair):
        raise SicError(
            f"{name} takes uint8, or floats in [0, 1], and got floats in {ranges[excess.index(max(excess))]}: "
            "divide [0, 255] by 255, map [-1, 1] by (x + 1) / 2, or clip"
        )


def _as_float(pixels: ArrayLike) -> jax.Array:
    array = jnp.asarray(pixels)
    if array.dtype == jnp.uint8:
        return array.astype(jnp.float32) / 255
    if not jnp.issubdtype(array.dtype, jnp.floating):
        raise SicError(f"pixels must be uint8, or floats in [0, 1]; got {array.dtype}")
    return array.astype(jnp.float32)
