import jax
import numpy as np
import pytest
from scipy import ndimage

from sic_jax.metrics import resnet, wasserstein
from tests.references import metric_inputs
from tests.runs import ROOT


@pytest.mark.slow
def test_resnet_agrees_with_torchvision():
    maps = jax.jit(resnet.features)(resnet.load_weights(), metric_inputs.pair(60, 44)[0][None] / np.float32(255))
    found = np.concatenate([each.mean(axis=(0, 1, 2)) for each in map(np.asarray, maps)])
    np.testing.assert_allclose(found, np.load(ROOT / "tests/fixtures/metrics/resnet.npy"), atol=1e-4)


@pytest.mark.slow
def test_another_sample_of_a_texture_is_nearer_than_its_blur_though_its_error_is_larger():
    original, other = np.random.default_rng(0).uniform(0.3, 0.7, (2, 1, 64, 64, 1)).repeat(3, -1).astype(np.float32)
    blurred = ndimage.gaussian_filter(original, (0, 1, 1, 0))
    assert np.mean((other - original) ** 2) > 2 * np.mean((blurred - original) ** 2)
    maps = [jax.jit(resnet.features)(resnet.load_weights(), each) for each in (original, other, blurred)]
    same, sampled, smooth = (jax.jit(wasserstein.of_features)(maps[0], each) for each in maps)
    assert same < 1e-9 < sampled < smooth / 2


def test_grain_is_a_halo_only_where_the_original_is_smooth():
    grain, other = np.random.default_rng(0).normal(0, 0.02, (2, 1, 64, 64, 1)).repeat(3, -1).astype(np.float32)
    left = (np.arange(64) < 32)[:, None]
    original = 0.5 + grain * left
    blurred, sampled, spilt = (wasserstein.of_halos(original, 0.5 + other * where) for where in (0, left, True))
    assert blurred == 0
    assert spilt > 20 * sampled > 0
