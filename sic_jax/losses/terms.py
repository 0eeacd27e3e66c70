"""Rate and distortion terms, each [B], and their sum by name."""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp

from sic_jax.grids import STRIDE, space_to_depth
from sic_jax.metrics import backbones, ssimulacra, wasserstein
from sic_jax.metrics.perceptual import lpips_distance, lpips_maps, normalised, off_the_grid, unit_length

# The logarithm keeps hard crops from drowning easy ones. The gain makes the term vary about as much as LPIPS does.
_SSIMULACRA_FLOOR, _SSIMULACRA_GAIN = 0.3, 0.2
# Deeper ones have too few positions in a crop for statistics.
_TEXTURE_LAYERS = 3
# Keeps the root's gradient finite where two samples agree.
_LEAST_DISTANCE = 1e-5


def weighted_sum(terms: Mapping[str, jax.Array], weights: Mapping[str, jax.Array | float]) -> jax.Array:
    """The mean of each term times its weight, summed. A term without a weight is a `KeyError`."""
    return sum((jnp.mean(weights[name] * term) for name, term in terms.items()), jnp.zeros(()))


def bits_per_pixel(bits: jax.Array, original: jax.Array) -> jax.Array:
    """From each picture's bits [B]."""
    return bits / (original.shape[1] * original.shape[2])


def mse(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """The mean squared error."""
    return jnp.mean(jnp.square(decoded - original), axis=(-3, -2, -1))


def grid(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """The square of the error that all blocks of 16 share. Terms that ask for texture would settle for a pattern."""
    shared = jnp.mean(space_to_depth(decoded - original, STRIDE), axis=(1, 2))
    return jnp.mean(jnp.var(shared.reshape(len(shared), -1, 3), axis=1), axis=1)


def lpips(
    original: jax.Array, decoded: jax.Array, key: jax.Array | None = None, weights: backbones.Weights | None = None
) -> jax.Array:
    """LPIPS with AlexNet, which is downloaded once unless its `weights` are given.

    Give a `key` in training. Both pictures are then cut at a random offset, or a decoder would draw LPIPS's own grid.
    `decoded` may hold several samples of each original, one after the other.
    """
    return alexnet_terms(original, decoded, key, weights)["lpips"]


def alexnet_terms(
    original: jax.Array,
    decoded: jax.Array,
    key: jax.Array | None = None,
    weights: backbones.Weights | None = None,
    synonyms: int = 1,
) -> dict[str, jax.Array]:
    """`lpips` and `texture`, from one pass through AlexNet. The first arguments are those of `lpips`.

    `texture` compares the statistics of the first layers' features, so another sample of a texture costs little.
    With two `synonyms` or more, `likeness` falls as that many first samples of an original differ. The others get zero.
    """
    weights = backbones.load_weights("alexnet") if weights is None else weights
    pair = [each if key is None else off_the_grid(key, each)[0] for each in (original, decoded)]
    first, second = (backbones.alexnet(weights, normalised(each)) for each in pair)
    samples = [each.reshape(len(original), -1, *each.shape[1:]) for each in unit_length(second)]
    originals = [each[:, None] for each in unit_length(first)]
    terms = {
        "lpips": lpips_distance(weights, originals, samples).ravel(),
        "texture": feature_statistics(first[:_TEXTURE_LAYERS], second[:_TEXTURE_LAYERS]),
    }
    if synonyms > 1:
        likeness = _likeness(weights, originals, [each[:, :synonyms] for each in samples])
        terms["likeness"] = jnp.pad(likeness, [(0, 0), (0, samples[0].shape[1] - synonyms)]).ravel()
    return terms


def _likeness(weights: backbones.Weights, originals: Sequence[jax.Array], samples: Sequence[jax.Array]) -> jax.Array:
    """[B, M]: minus the geometric mean, at each place, of a sample's LPIPS from its original and from the next sample.

    This is the energy score's repulsion. Distortions alone are least for a decoder that ignores its noise. With this
    at γ times LPIPS's weight, they are least where samples lie γ² as far from each other as from the original.
    """
    errors = jax.lax.stop_gradient(lpips_maps(weights, originals, samples))
    apart = lpips_maps(weights, samples, [jnp.roll(each, 1, axis=1) for each in samples])
    roots = (
        jnp.sqrt(e) * (jnp.sqrt(a + _LEAST_DISTANCE) - _LEAST_DISTANCE**0.5) for e, a in zip(errors, apart, strict=True)
    )
    return -sum((jnp.mean(each, axis=(-2, -1)) for each in roots), jnp.zeros(()))


def feature_statistics(originals: Sequence[jax.Array], samples: Sequence[jax.Array]) -> jax.Array:
    """[B × M]: how local means and deviations differ, in a network's maps of B originals and M samples of each."""
    repeated = [each.repeat(len(samples[0]) // len(each), axis=0) for each in originals]
    return jax.vmap(wasserstein.of_features)(*jax.tree.map(lambda each: each[:, None], (repeated, samples)))


def ssimulacra2_error(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """The logarithm of the error that SSIMULACRA2's score is made from. It needs no pretrained network."""
    return _SSIMULACRA_GAIN * jnp.log1p(ssimulacra.weighted_error(original, decoded) / _SSIMULACRA_FLOOR)


def band_energies(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """How the local energy differs in each band of frequencies. It prefers another sample of a texture to a blur."""
    return _by_picture(wasserstein.of_bands, original, decoded)


def halos(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """How much rougher small squares have become, as when an edge's texture spills into the sky beside it."""
    return _by_picture(wasserstein.of_halos, original, decoded)


def _by_picture(of_batch: Callable[..., jax.Array], original: jax.Array, decoded: jax.Array) -> jax.Array:
    return jax.vmap(of_batch)(original[:, None], decoded[:, None])
