"""The invertible transform: a lapped one, then lifting steps that subtract what the lower frequencies predict.

Pixels are [B, 8h, 8w, 3] in [0, 1], and coefficients [B, h, w, 192]. The round trip needs float32: it gives 129 dB in
that, 75 in TF32 and 55 in bfloat16.
"""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sic_jax.coding import bases
from sic_jax.coding.bases import BLOCK, MEANS
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers.activations import clip, rectify
from sic_jax.layers.convolution import Conv, convolve_few, times
from sic_jax.layers.initializers import fan_in
from sic_jax.layers.kernels.targets import in_float32
from sic_jax.layers.lapped import across_borders
from sic_jax.layers.resampling import join
from sic_jax.models.photo import bands
from sic_jax.models.photo.architecture import LIFTED, AdaptiveArchitecture
from sic_jax.models.photo.bands import ACROSS, CHANNELS, COLOUR, DOWN, UNIT
from sic_jax.models.photo.blocks import Unbiased, relative
from sic_jax.models.photo.operators import cell_means, picked, shuffled

# A channel's highest frequency.
_HIGHEST = np.maximum(DOWN, ACROSS)
# The channels by bands: the means, and then those that each lifting step predicts. The first 3 n² are an n × n block's.
_BY_BAND = np.argsort(np.searchsorted(LIFTED, _HIGHEST, "right"), kind="stable")
# For each channel, that of the brightness at its frequency.
_BRIGHTNESS = np.argmax((DOWN[:, None] == DOWN) & (ACROSS[:, None] == ACROSS) & (COLOUR == 0), axis=1)
# The predictors work on pixels times this, so that an edge is about 1.
_CONTRAST = 15
# The matrices are stored as changes in these units, so that the optimiser's steps are small beside their entries.
_BASIS_UNIT, _LAPPING_UNIT = 0.02, 0.03
_Mix = functools.partial(Unbiased, size=1)


class Basis(nn.Module):
    """The matrices of the lapped transform. Every function has a norm of 1, and the analysis is the exact inverse."""

    @nn.compact
    def __call__(self) -> dict[str, jax.Array]:
        mixed = jnp.eye(CHANNELS) + _BASIS_UNIT * self.param("kernel", nn.initializers.zeros, (CHANNELS, CHANNELS))
        change = _LAPPING_UNIT * self.param("lapping", nn.initializers.zeros, (BLOCK, BLOCK))
        postfilter = np.linalg.inv(bases.prefilter()) + (change + change[::-1, ::-1]) / 2
        with jax.default_matmul_precision("highest"):
            synthesis = mixed @ bases.first_basis(CHANNELS).T
            first, last = jnp.split(postfilter, 2, axis=1)
            gram = jax.scipy.linalg.block_diag(last.T @ last, first.T @ first)
            functions = synthesis.reshape(CHANNELS, BLOCK, BLOCK, 3)
            synthesis /= jnp.sqrt(jnp.einsum("cijk,ia,jb,cabk->c", functions, gram, gram, functions))[:, None]
            return {
                "analysis": jnp.linalg.inv(synthesis) / UNIT,
                "synthesis": synthesis * UNIT[:, None],
                "prefilter": jnp.linalg.inv(postfilter),
                "postfilter": postfilter,
            }


@in_float32
def to_blocks(matrices: dict[str, jax.Array], pixels: jax.Array) -> jax.Array:
    return times(space_to_depth(across_borders(pixels, matrices["prefilter"]), BLOCK), matrices["analysis"])


@in_float32
def to_pixels(matrices: dict[str, jax.Array], blocks: jax.Array) -> jax.Array:
    return across_borders(shuffled(times(blocks, matrices["synthesis"]), BLOCK), matrices["postfilter"])


@in_float32
def transform_means(coefficients: jax.Array, predict: bands.Predict, inverse: bool = False) -> jax.Array:
    """`bands.transform_means` as matrices, for training's crops."""

    def matrix(length: int) -> np.ndarray:
        bands.split_rows(rows := np.eye(length), inverse)
        return rows.astype(np.float32)

    means = coefficients[..., :MEANS]
    for level in range(bands.WAVELET_LEVELS)[:: -1 if inverse else 1]:
        part = means[:, :: 1 << level, :: 1 << level]
        if inverse:
            part += bands.lifting_change(part, level, inverse, predict)
        part = jnp.einsum("ij,kl,bjlc->bikc", *map(matrix, part.shape[1:3]), part)
        if not inverse:
            part += bands.lifting_change(part, level, inverse, predict)
        means = means.at[:, :: 1 << level, :: 1 << level].set(part)
    return join(means, coefficients[..., MEANS:])


class Lifting(nn.Module):
    """A step reads only frequencies below those that it changes, so the steps can be undone one after the other."""

    arch: AdaptiveArchitecture

    def setup(self) -> None:
        sizes = zip(LIFTED, self.arch.lifting_widths, self.arch.lifting_depths, strict=False)
        self.steps = [_Predictor(*each) for each in sizes]

    @in_float32
    def subtract(self, blocks: jax.Array) -> jax.Array:
        parts = [picked(blocks, _BY_BAND[:MEANS].tolist())]
        for step in self.steps:
            prediction, slopes = step(picked(blocks, _BY_BAND[: 3 * step.side**2].tolist()))
            rest = picked(blocks, step.band.tolist()) - prediction
            brightness = np.searchsorted(step.band, _BRIGHTNESS[step.band])
            parts.append(rest - slopes * picked(rest, brightness.tolist()))
        return _with_bands(blocks, join(*parts))

    @in_float32
    def restore(self, rest: jax.Array, steps: int | None = None) -> jax.Array:
        """Undoes all steps, or only the first `steps`."""
        low = picked(rest, _BY_BAND[:MEANS].tolist())
        for step in self.steps[:steps]:
            prediction, slopes = step(low)
            brightness = picked(rest, _BRIGHTNESS[step.band].tolist())
            low = join(low, picked(rest, step.band.tolist()) + prediction + slopes * brightness)
        return _with_bands(rest, low)


def _with_bands(blocks: jax.Array, bands: jax.Array) -> jax.Array:
    """The blocks with their first bands replaced, from channels in the order `_BY_BAND`."""
    if bands.shape[-1] == MEANS:  # No step changes them.
        return blocks
    if bands.shape[-1] < CHANNELS:
        bands = join(bands, picked(blocks, _BY_BAND[bands.shape[-1] :].tolist()))
    return picked(bands, np.argsort(_BY_BAND).tolist())


class _Predictor(nn.Module):
    """Enlarges the small picture that the lowest `side` × `side` frequencies make, to twice its size."""

    side: int
    width: int
    depth: int

    @property
    def band(self) -> np.ndarray:
        """The channels that it predicts, in order."""
        return _BY_BAND[3 * self.side**2 : 12 * self.side**2]

    @nn.compact
    def __call__(self, low: jax.Array) -> tuple[jax.Array, jax.Array]:
        """From the lower bands: its own, and how far each colour there follows the brightness that is unpredicted."""
        side, band = self.side, self.band
        down = _smaller_basis(side) * UNIT[:, None] * (_CONTRAST * side / BLOCK)
        picture = times(low, down[_BY_BAND[: low.shape[-1]]])
        if side > 1:
            picture = across_borders(shuffled(picture, side), np.linalg.inv(bases.prefilter(side)).astype(np.float32))
        x, sizes = _edges(self, picture, self.width, self.depth)
        larger = shuffled(Unbiased(12, 3, variance=0.0, name="output")(x), 2)
        larger = across_borders(larger, bases.prefilter(2 * side).astype(np.float32))
        up = _smaller_basis(2 * side).T / UNIT / (_CONTRAST * side)

        slopes = _colour_slopes(cell_means(sizes, side) if side > 1 else sizes)
        colours = np.equal.outer((1, 2), COLOUR) * UNIT[_BRIGHTNESS] / UNIT
        return times(space_to_depth(larger, 2 * side), up[:, band]), times(slopes, colours[:, band])


class WaveletPredictor(nn.Module):
    """A `bands.Predict`. One serves every level, since edges look alike at every scale."""

    arch: AdaptiveArchitecture

    @nn.compact
    @in_float32
    def __call__(self, low: jax.Array) -> jax.Array:
        contrast = UNIT[:MEANS] * (_CONTRAST / BLOCK)
        x, sizes = _edges(self, low * contrast, self.arch.wavelet_width, self.arch.wavelet_depth, "edge")
        high = Unbiased(3 * MEANS, 3, padding="edge", variance=0.0, name="output")(x)
        # Each has a row for an input, and puts it in one of the 2×2 places, among that place's six channels.
        places = np.eye(4)[1:]
        predictions = np.kron(places, np.eye(MEANS, 2 * MEANS) / (4 * contrast[:, None]))
        slopes = np.kron(places.sum(axis=0), np.eye(2, 2 * MEANS, MEANS + 1) * (UNIT[0] / UNIT[1:MEANS, None]))
        return depth_to_space(times(join(high, _colour_slopes(sizes)), np.vstack([predictions, slopes])), 2)


def _edges(
    module: nn.Module, picture: jax.Array, width: int, depth: int, padding: str = "constant"
) -> tuple[jax.Array, jax.Array]:
    """A predictor's last maps, and the magnitudes before its last gates. Its layers join the calling module.

    It has no biases, and its gates read only magnitudes against each other. So it treats a faint edge much like a
    strong one, and a dark line like a light one, and it serves every level.
    """
    kernel = module.param("kernel", fan_in(), (5, 5, 3, width))
    x = hidden = convolve_few(picture, kernel - kernel.mean(axis=(0, 1)))
    for index in range(depth):
        if index:
            hidden = Unbiased(width, 3, padding=padding, name=f"around_{index}")(x)
        gates = _Mix(width, name=f"gate_{index}")(relative(sizes := jnp.abs(hidden), 0.1))
        x = x + _Mix(width, variance=0.5, name=f"mix_{index}")(hidden * clip(gates, -1, 1))
    return x, sizes


def _colour_slopes(sizes: jax.Array) -> jax.Array:
    hidden = rectify(Conv(32, 1, name="colour_input")(relative(sizes, 0.05)), 0)
    return clip(Conv(2, 1, variance=0.0, name="colour_output")(hidden), -1, 1)


def _smaller_basis(side: int) -> np.ndarray:
    """[192, 3 side²]: each channel's function in a smaller block, or zeros if its frequency is too high for one."""
    fits, basis = side > _HIGHEST, np.zeros((CHANNELS, 3 * side**2), np.float32)
    basis[fits] = bases.colour_dct(side)[((DOWN * side + ACROSS) * 3 + COLOUR)[fits]]
    return basis
