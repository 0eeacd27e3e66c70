import io

import jax
import numpy as np
import pytest
from PIL import Image
from ssimulacra2 import compute_ssimulacra2

from sic_jax import metrics
from sic_jax.metrics.ssimulacra import weighted_error


def saved(pixels, kind="PNG", **options):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, kind, **options)
    return buffer


def coded(pixels, kind, quality):
    return np.asarray(Image.open(saved(pixels, kind, quality=quality)))


@pytest.mark.parametrize(("height", "width"), [(227, 259), (33, 40)])
def test_it_agrees_with_the_ssimulacra2_package(photo, height, width):
    original = photo[40 : 40 + height, 100 : 100 + width]
    for kind, quality in [("JPEG", 5), ("JPEG", 98), ("WEBP", 50), ("AVIF", 80)]:
        decoded = coded(original, kind, quality)
        expected = compute_ssimulacra2(saved(original), saved(decoded))
        assert metrics.ssimulacra2(original, decoded) == pytest.approx(expected, abs=0.05)
    assert metrics.ssimulacra2(original, original) == pytest.approx(100, abs=0.01)


def test_the_loss_is_the_sum_behind_the_score_but_for_its_borders(photo):
    decoded = coded(photo, "JPEG", 30)
    error = 0.9562 * jax.jit(weighted_error)(photo[None] / 255, decoded[None] / 255)[0]
    score = 100 - 10 * (2.3268 * error - 0.020885 * error**2 + 6.2485e-5 * error**3) ** 0.62763
    assert score == pytest.approx(compute_ssimulacra2(saved(photo), saved(decoded)), abs=2)


def test_the_loss_has_a_finite_gradient_that_points_at_the_original(photo):
    original = np.float32([photo[:32, :32], photo[100:132, 200:232]]) / 255
    noise = np.random.default_rng(0).normal(0, 0.05, original.shape).astype(np.float32)
    loss = jax.jit(jax.value_and_grad(lambda b, a: weighted_error(a, b, pooled=True)))
    assert np.sum(loss(original + noise, original)[1] * noise) > 0
    assert loss(original, original)[0] == pytest.approx(0, abs=1e-3)
    for decoded, source in [
        (original, original),
        (0 * noise, 0 * noise),
        (0 * noise + 1, 0 * noise),
        (99 * noise, original),
    ]:
        assert np.isfinite(loss(decoded, source)[1]).all()
