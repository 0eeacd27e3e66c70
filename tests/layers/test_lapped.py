import jax
import numpy as np
import pytest
import scipy.fft

from sic_jax.coding import bases
from sic_jax.grids import depth_to_space, space_to_depth
from sic_jax.layers import lapped

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def test_the_dct_is_scipys():
    np.testing.assert_allclose(bases.dct(8), scipy.fft.dct(np.eye(8), norm="ortho", axis=0), atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 16, 16, 3), (2, 48, 32, 3)])
def test_each_transform_is_undone_by_its_inverse(shape):
    x, matrix = RNG.normal(size=shape), bases.prefilter()
    filtered, bands = lapped.across_borders(x, matrix), lapped.wavelet(x[:, :2])
    assert min(np.abs(filtered - x).max(), np.abs(bands - x[:, :2]).max()) > 0.5
    np.testing.assert_allclose(lapped.across_borders(filtered, np.linalg.inv(matrix)), x, atol=1e-9)
    np.testing.assert_allclose(lapped.wavelet(bands, inverse=True), x[:, :2], atol=1e-9)


def test_block_means_alone_draw_a_ramp_without_steps():
    ramp, matrix = np.tile(np.arange(64.0)[:, None, None], (1, 1, 16, 1)), bases.prefilter()
    blocks = space_to_depth(lapped.across_borders(ramp, matrix), 8)
    means = depth_to_space(np.broadcast_to(blocks.mean(-1, keepdims=True), blocks.shape), 8)
    assert np.diff(means, axis=1).max() > 7.9
    assert np.diff(lapped.across_borders(means, np.linalg.inv(matrix)), axis=1)[:, 12:-12].max() < 1.5


def test_the_wavelets_high_bands_ignore_cubics():
    place = np.linspace(-1, 1, 24)
    bands = lapped.wavelet(np.add.outer(place**3, place**2)[None, ..., None])[0, 4:-4, 4:-4, 0]
    assert np.abs(bands[::2, ::2]).max() > 0.5
    assert max(np.abs(bands[1::2]).max(), np.abs(bands[:, 1::2]).max()) < 1e-7
