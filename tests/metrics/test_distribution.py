import numpy as np
import pytest

from sic_jax import SicError, metrics
from sic_jax.evaluation.set_measures import Judge
from sic_jax.metrics import patches
from sic_jax.metrics.distribution import paired_kernel_distance
from sic_jax.metrics.patches import patch_corners


def test_frechet_distance_matches_the_closed_form_for_gaussians():
    rng = np.random.default_rng(0)
    white = np.linalg.qr((x := rng.normal(size=(500, 2))) - x.mean(0))[0] * np.sqrt(499)
    roots, shift = rng.normal(size=(2, 2, 2)), np.array([3.0, -1.0])
    a, b = roots.swapaxes(1, 2) @ roots
    # For a 2×2 matrix M, tr √M = √(tr M + 2 √det M).
    expected = 10 + np.trace(a + b) - 2 * np.sqrt(np.trace(a @ b) + 2 * np.sqrt(np.linalg.det(a @ b)))
    assert metrics.frechet_distance(white @ roots[0], white @ roots[1] + shift) == pytest.approx(expected)


def test_kernel_distance_matches_the_closed_form_and_is_unbiased():
    ones, rng = np.ones((10, 4)), np.random.default_rng(0)
    assert metrics.kernel_distance(ones, 2 * ones, 1, 10) == pytest.approx(2**3 + 5**3 - 2 * 3**3)
    # In one dimension MMD² = 3 Δm₁² + 3 Δm₂² + Δm₃², for the moments m. Here they are 0, 1, 0 and ½, 1¼, 1⅝.
    first, second = rng.normal(size=(2, 200_000, 1))
    assert metrics.kernel_distance(first, second + 0.5, 400, 200) == pytest.approx(3.578, rel=0.1)
    assert metrics.kernel_distance(first, second, 2000, 50) == pytest.approx(0, abs=0.15)


def test_too_few_samples_are_refused():
    for distance in (metrics.frechet_distance, metrics.kernel_distance):
        with pytest.raises(SicError, match="too few"):
            distance(np.ones((8, 8)), np.ones((8, 8)))


def test_patches_are_two_grids():
    assert patch_corners(512, 768) == [(r, c) for r in (0, 256) for c in (0, 256, 512)] + [
        (128, 128),
        (128, 384),
    ]
    assert patch_corners(255, 4000) == []


def test_patches_have_any_size_and_a_small_picture_is_taken_whole(photo):
    assert patch_corners(512, 768, 299) == [(0, 0), (0, 299), (149, 149), (149, 448)]
    assert [each.shape for each in patches.cut(photo, 301)] == [photo.shape]
    cut = patches.cut(photo, 120)
    found = patches.features(cut, lambda patch: patch[0], lambda batch: batch[:, 0])
    assert found.tolist() == [photo[corner].tolist() for corner in patch_corners(300, 451, 120)]


def test_confid_weighs_each_class_by_its_share():
    """A class that is only moved has the square of that move as its distance."""
    labels = [0] * 30 + [1] * 10
    real = np.random.default_rng(0).normal(size=(40, 2))
    moved = real + np.where(labels, 3, 1)[:, None] * [1, 0]
    judge = Judge(lambda features: (np.array(0), features), "label", 2, (), "")
    rows = [[judge.observe(x, np.array(y)) for x, y in zip(each, labels, strict=True)] for each in (real, moved)]
    assert judge.summarise(*rows, labels)["class_frechet"] == pytest.approx(0.75 * 1 + 0.25 * 9)


def test_the_paired_kernel_distance_is_unbiased_on_a_small_set_and_knows_its_error():
    """A picture's patches are nearly alike here, which would mislead an estimate that took them as independent."""
    rng, found, errors = np.random.default_rng(0), [], []
    for _ in range(400):
        first = np.sqrt(0.9) * rng.normal(size=(24, 1, 1)) + np.sqrt(0.1) * rng.normal(size=(24, 4, 1))
        value, pseudo_values = paired_kernel_distance(first, first + 0.5)
        found.append(value)
        errors.append(np.var(pseudo_values, ddof=1) / 24)
    assert np.mean(found) == pytest.approx(3.578, rel=0.05)  # The closed form above.
    assert np.sqrt(np.mean(errors)) == pytest.approx(np.std(found), rel=0.2)
    assert paired_kernel_distance(first, first)[0] == pytest.approx(0, abs=1e-12)


def test_pseudo_values_are_those_of_leaving_each_picture_out():
    rng = np.random.default_rng(0)
    first, second = ([rng.normal(size=(count, 3)) for count in (1, 600, 2, 5)] for _ in range(2))
    value, pseudo_values = paired_kernel_distance(first, second)
    without = [paired_kernel_distance(first[:i] + first[i + 1 :], second[:i] + second[i + 1 :])[0] for i in range(4)]
    assert pseudo_values.mean() == pytest.approx(value)
    np.testing.assert_allclose(np.diff(pseudo_values), -3 * np.diff(without))
