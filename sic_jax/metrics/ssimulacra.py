"""SSIMULACRA 2.1 (Sneyers, 2022), as a score and as a loss.

It compares two pictures in JPEG XL's XYB colours at up to six scales. Each channel and scale gives three error maps:
one minus SSIM, edges that were added, and edges that were lost. Their 1-norms and 4-norms are weighted and summed.

`score` is that of the authors' program, faults included: it sees black around the picture, and with a side under
`SIDE_OF_SIX_SCALES` its weights fall on the wrong channels. `crop_score` and `weighted_error` have neither fault.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

SMALLEST_SIDE = 8
SIDE_OF_SIX_SCALES = 113

# By channel and scale: the 1-norms of the three maps, then their 4-norms.
_WEIGHTS = np.array(
    [
        [
            [0, 0.0007376607, 0, 0, 0.0007793482, 0],
            [0, 0.0004371156, 0, 1.104173, 0.0006628483, 0.0001523163],
            [0, 0.001640644, 0, 1.842246, 11.44117, 0],
            [0.0007989109, 0.0001768164, 0, 1.878759, 10.94907, 0],
            [0.0007289347, 0.9677937, 0, 0.0001400342, 0.9981767, 0.0003194976],
            [0.0004550992, 0, 0, 0.001364877, 0, 0],
        ],
        [
            [0, 0, 0, 7.46689, 0, 17.44583],
            [0.0006235602, 0, 0, 6.683678, 0.0003772441, 1.02789],
            [225.2052, 0, 0, 19.21324, 0.001140152, 0.001237756],
            [176.3932, 0, 0, 24.43301, 0.285208, 0.0004485437],
            [0, 0, 0, 34.77906, 44.83563, 0],
            [0, 0, 0, 0, 0, 0],
        ],
        [
            [0, 0.0008680557, 0, 0, 0, 0],
            [0, 0.0005313192, 0, 0.0001653381, 0, 0],
            [0, 0, 0, 0.0004179172, 0.001729083, 0],
            [0.002082701, 0, 0, 8.826983, 23.19243, 0],
            [95.10805, 0.9863978, 0.9834383, 0.001228641, 171.2667, 0.9807859],
            [0, 0, 0, 0.0005130065, 0, 0.0001085406],
        ],
    ],
    np.float32,
)
# How much of linear red, green and blue each of the eye's three cones absorbs.
_CONES = ((0.30, 0.622, 0.078), (0.23, 0.692, 0.078), (0.24342269, 0.20476744, 0.55180987))
_CONE_BIAS = 0.0037930733
_C2 = 0.0009
# The program blurs with Charalampidis's (2016) recursive Gaussian of σ = 1.5. Its impulse response has nine taps.
_HALF_WINDOW = (0.2646211055, 0.2129285920, 0.1093353728, 0.0360111147, 0.0094143678)
_SCORE_WINDOW = np.array(_HALF_WINDOW[:0:-1] + _HALF_WINDOW)
# The bundled models were trained with a sampled Gaussian, and a resumed run must keep its loss.
_LOSS_WINDOW = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
# Up to this length a blur is one matrix product, which compiles far faster than a sum of shifted copies.
_LONGEST_PRODUCT = 256
# The channels that a loss compares at each scale. The others' weights are all under 0.001.
_LOSS_CHANNELS = (slice(1, 2), slice(0, 2), slice(0, 3), slice(0, 3), slice(0, 3))


def features(pixels: jax.Array) -> list[jax.Array]:
    """XYB [B, 3, h, w] of sRGB pixels [B, H, W, 3] in [0, 1]. A scale with 8 pixels on both sides is halved again."""
    halvings = sum(-(-min(pixels.shape[1:3]) // 2**scale) >= SMALLEST_SIDE for scale in range(5))
    return _pyramid(pixels, 1 + halvings)


def score(original: Sequence[jax.Array], decoded: Sequence[jax.Array]) -> jax.Array:
    """The score [B] of two results of `features`. It is 100 for equal pictures, and has no lower limit."""
    return _score(original, decoded, "constant")


def crop_score(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """The score [B] that a large picture would get if it were tiled with mirror images of crops [B, H, W, 3]."""
    return _score(_pyramid(original, 6), _pyramid(decoded, 6), "symmetric")


def weighted_error(original: jax.Array, decoded: jax.Array, pooled: bool = False) -> jax.Array:
    """The weighted sum [B] that the score is a falling function of, for crops [B, H, W, 3] of any size.

    A loss uses log(sum + 0.3). A crop is judged as part of a large picture: its borders are mirrored, and each
    scale keeps its own weights. With `pooled`, the batch counts as one picture, and the result is a scalar.
    """
    moments = loss_moments(original, decoded)
    return error_of(jnp.mean(moments, axis=0) if pooled else moments)


def loss_moments(original: jax.Array, decoded: jax.Array) -> jax.Array:
    """[B, N, 6]: the means over pixels that `weighted_error` is made from, for each scale's channels in turn."""
    pyramids = (_pyramid(x.astype(jnp.float32), len(_LOSS_CHANNELS)) for x in (original, decoded))
    scales = zip(_LOSS_CHANNELS, *pyramids, strict=True)
    moments = [_moments(a[:, channels], b[:, channels], _LOSS_WINDOW, "symmetric") for channels, a, b in scales]
    return jnp.concatenate(moments, axis=1)


def error_of(moments: jax.Array) -> jax.Array:
    """The weighted sum [...] of `loss_moments` [..., N, 6]."""
    weights = np.concatenate([_WEIGHTS[channels, scale] for scale, channels in enumerate(_LOSS_CHANNELS)])
    return jnp.sum(_norms(moments) * weights, axis=(-2, -1))


def _score(original: Sequence[jax.Array], decoded: Sequence[jax.Array], border: str) -> jax.Array:
    scales = zip(original, decoded, strict=True)
    moments = jnp.stack([_moments(a, b, _SCORE_WINDOW, border) for a, b in scales], axis=2)
    norms = _norms(moments).reshape(len(moments), -1)
    # With under six scales, the program still takes the weights in a row, so they fall on other channels.
    error = 0.9562382616834844 * jnp.sum(norms * _WEIGHTS.ravel()[: norms.shape[1]], axis=1)
    error = error * (2.326765642916932 + error * (-0.020884521182843837 + error * 6.248496625763138e-05))
    return 100 - 10 * _power(error, 0.6276336467831387)


def _pyramid(pixels: jax.Array, scales: int) -> list[jax.Array]:
    x = jnp.moveaxis(pixels, -1, 1)
    linear = [jnp.where(x <= 0.04045, x / 12.92, _power((x + 0.055) / 1.055, 2.4))]
    while len(linear) < scales:
        x = linear[-1]
        x = jnp.pad(x, [(0, 0), (0, 0), (0, x.shape[2] % 2), (0, x.shape[3] % 2)], "edge")
        linear.append(jnp.mean(x.reshape(len(x), 3, x.shape[2] // 2, 2, x.shape[3] // 2, 2), axis=(3, 5)))
    return [_xyb(x) for x in linear]


def _xyb(linear: jax.Array) -> jax.Array:
    absorbed = sum(linear[:, [i]] * np.array(_CONES, np.float32)[:, i, None, None] for i in range(3)) + _CONE_BIAS
    # Only pixels below black reach the floor. It keeps the root's slope moderate there.
    cones = _power(jnp.maximum(absorbed, _CONE_BIAS / 8), 1 / 3) - _CONE_BIAS ** (1 / 3)
    long, medium, short = jnp.unstack(jax.lax.optimization_barrier(cones), axis=1)
    y = (long + medium) / 2
    return jnp.stack([7 * (long - medium) + 0.42, y + 0.01, short - y + 0.55], axis=1)


def _moments(a: jax.Array, b: jax.Array, window: np.ndarray, border: str) -> jax.Array:
    """[B, C, 6]: the means of the three maps, then of their fourth powers. `border` is a mode of `np.pad`."""
    planes = jnp.stack([a, b - a, jnp.square(b - a), a * a + b * b])
    mean_a, shift, square_error, squares = _blur(_blur(planes, -2, window, border), -1, window, border)
    mean_b = mean_a + shift
    # One minus SSIM, rearranged so that near-equal pictures lose no precision.
    structure = (square_error - shift**2) / (squares - mean_a**2 - mean_b**2 + _C2)
    edges = (jnp.abs(b - mean_b) - jnp.abs(a - mean_a)) / (1 + jnp.abs(a - mean_a))
    maps = jax.nn.relu(jnp.stack([shift**2 + (1 - shift**2) * structure, edges, -edges], axis=2))
    return jnp.concatenate([jnp.mean(x, axis=(-2, -1)) for x in (maps, maps**4)], axis=-1)


def _norms(moments: jax.Array) -> jax.Array:
    return jnp.concatenate([moments[..., :3], _power(moments[..., 3:], 0.25)], axis=-1)


def _blur(x: jax.Array, axis: int, window: np.ndarray, border: str) -> jax.Array:
    size, taps, reach = x.shape[axis], (window / window.sum()).tolist(), len(window) // 2
    if size <= _LONGEST_PRODUCT:
        rows = np.pad(np.eye(size, dtype=np.float32), [(reach, reach), (0, 0)], border)  # type: ignore[call-overload]
        matrix = sum(tap * rows[i : i + size] for i, tap in enumerate(taps))
        return jnp.einsum("ij,...jw->...iw" if axis == -2 else "ij,...hj->...hi", matrix, x, precision="highest")
    padding = [(reach, reach) if each == axis else (0, 0) for each in range(-x.ndim, 0)]
    # Unfused, each tap reads its input instead of computing it again.
    x = jax.lax.optimization_barrier(jnp.pad(x, padding, border))
    parts = [tap * jax.lax.slice_in_dim(x, i, i + size, axis=axis) for i, tap in enumerate(taps)]
    return jax.lax.optimization_barrier(sum(parts[1:], parts[0]))


def _power(x: jax.Array, exponent: float) -> jax.Array:
    """Zero, with a gradient of zero, where x is about zero or less. XLA vectorises exp and log, but not pow."""
    vanishes = x < 1e-30
    return jnp.where(vanishes, 0, jnp.exp(exponent * jnp.log(jnp.where(vanishes, 1, x))))
