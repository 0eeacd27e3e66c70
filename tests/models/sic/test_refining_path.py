import dataclasses

import jax
import numpy as np
import pytest

from sic_jax.models.sic.partition import partition
from sic_jax.models.sic.refining_path import RefiningPath
from tests.networks import REFINING

ARCH = dataclasses.replace(REFINING, groups=(14, 10, 30, 30, 40), refine_every=2)
ZEROS = np.zeros((1, 1, 1, ARCH.channels), np.float32)


def analysed(pixels):
    return np.array(RefiningPath(ARCH).analyse(pixels, ZEROS, ZEROS + 1e-4))


def test_a_component_comes_back_at_a_third_of_its_step():
    parts = partition((6, 2, 7, 3), 2)
    assert parts.components.tolist() == [0, 1, 2, 3, 4, 5, 6, 0, 1, 2, 3, 4, 7, 8, 5, 6, 9]
    np.testing.assert_allclose(parts.steps[[0, 3, 5, 7, 10, 12, 14]], [1 / 2, 1, 3**-0.5, 1 / 6, 1 / 3, 1 / 3, 3**-1.5])


@pytest.mark.slow
def test_each_level_lowers_the_error_and_refinements_stay_in_their_bin(photo):
    pixels = photo[None, :96, 160:288] / np.float32(255) - 0.5
    y = np.round(analysed(pixels))
    pictures = (RefiningPath(ARCH).synthesise(y * (np.arange(ARCH.channels) < n), y[..., :1]) for n in ARCH.bounds[1:])
    errors = [np.mean(np.square(picture - pixels)) for picture in pictures]
    assert (np.diff(errors) < 0).all()
    assert np.abs(y[..., 1:][..., ARCH.partition.visits > 0]).max() == 1


@pytest.mark.slow
@pytest.mark.parametrize("size", [(16, 16), (48, 32)])
def test_a_flat_picture_needs_only_its_means(size):
    y = analysed(np.full((1, *size, 3), [0.3, -0.1, 0.2], np.float32))
    assert np.abs(y[..., 1:][..., ARCH.partition.components > 2]).max() < 1e-3
    picture = RefiningPath(ARCH).synthesise(np.round(y), y[..., :1])
    np.testing.assert_allclose(picture, np.full(picture.shape, [0.3, -0.1, 0.2]), atol=0.01)


@pytest.mark.slow
def test_the_analysis_learns_that_more_activity_gives_smaller_latents(photo):
    pixels = photo[None, 48:64, 208:224] / np.float32(255) - 0.5

    def energy(offset):
        y = RefiningPath(ARCH).analyse(pixels, ZEROS + offset * (np.arange(ARCH.channels) == 0), ZEROS + 1e-4)
        return (y[..., 4:14] ** 2).sum()

    # The steps grow by 2^masking for each unit of activity.
    value, slope = jax.value_and_grad(energy)(0.0)
    assert slope / value == pytest.approx(-2 * ARCH.masking * np.log(2), rel=0.02)
