import csv
import io

import jax
import numpy as np
import pytest
from PIL import Image

from sic_jax import metrics
from sic_jax.metrics import quality, ssimulacra
from sic_jax.metrics.ssimulacra import weighted_error
from sic_jax.pictures import images


def jpeg(pixels, level):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "JPEG", quality=level)
    return np.asarray(Image.open(buffer))


def steps(pixels):
    return pixels // 16 * 16 + 8


def box(pixels):
    x = np.pad(pixels.astype(int), [(0, 1), (0, 1), (0, 0)], "edge")
    return np.uint8((x[:-1, :-1] + x[1:, :-1] + x[:-1, 1:] + x[1:, 1:] + 2) // 4)


@pytest.mark.real_data
@pytest.mark.parametrize(
    "height", [8, 64, *(pytest.param(each, marks=pytest.mark.slow) for each in (32, 100, 128, 200, 256, 512))]
)
def test_it_agrees_with_the_authors_program(real_data, height):
    with open(real_data.parent / "cases" / "ssimulacra2.csv") as file:
        rows = [row for row in csv.DictReader(file) if int(row["height"]) == height]
    assert rows
    for row in rows:
        top, left, width = (int(row[key]) for key in ("top", "left", "width"))
        original = images.read_rgb(real_data / "kodak" / row["picture"])[top : top + height, left : left + width]
        original = original[..., [1, 1, 1]] if row["grey"] == "1" else original
        decoded = {"steps": steps, "box": box}[row["distortion"]](original)
        assert metrics.ssimulacra2(original, decoded) == pytest.approx(float(row["score"]), abs=0.35)
    assert metrics.ssimulacra2(original, original) == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize(("side", "scales"), [(8, 2), (14, 2), (15, 3), (112, 5), (113, 6), (999, 6)])
def test_a_side_is_tested_before_it_is_halved(side, scales):
    assert len(jax.eval_shape(ssimulacra.features, np.zeros((1, side, 999, 3), np.float32))) == scales
    assert (scales == 6) == (side >= ssimulacra.SIDE_OF_SIX_SCALES)


@pytest.mark.slow
@pytest.mark.parametrize("grey", [False, True])
def test_a_small_picture_has_the_quality_of_a_large_one_made_of_it(photo, grey):
    small = photo[100:164, 150:214, 1] if grey else photo[100:164, 150:214]
    pair = small, jpeg(small, 60)
    large = [np.pad(images.split_alpha(each)[0], [(0, 448), (0, 448), (0, 0)], "symmetric") for each in pair]
    expected = float(metrics.ssimulacra2(*large))
    assert quality.against(pair[0])(pair[1]) == pytest.approx(expected, abs=3)
    assert quality.against(large[0])(large[1]) == pytest.approx(expected, abs=0.01)
    assert abs(metrics.ssimulacra2(*(each[:64, :64] for each in large)) - expected) > 4


def test_quality_sees_a_single_row_and_nothing_that_is_hidden(photo):
    row = photo[100:101, 150:153]
    shown, hidden = (np.dstack([row, np.full((1, 3), alpha, np.uint8)]) for alpha in (255, 0))
    inverted = np.uint8([255, 255, 255, 0])
    assert quality.against(shown)(shown ^ inverted) < 60
    assert quality.against(hidden)(hidden ^ inverted) == pytest.approx(100, abs=0.01)


@pytest.mark.slow
def test_the_loss_judges_a_small_crop_as_part_of_a_large_picture(photo):
    crop = photo[100:164, 150:214]
    pair = crop[None] / 255, jpeg(crop, 30)[None] / 255
    error = 0.9562 * jax.jit(weighted_error)(*pair)[0]
    score = 100 - 10 * (2.3268 * error - 0.020885 * error**2 + 6.2485e-5 * error**3) ** 0.62763
    assert score == pytest.approx(float(jax.jit(ssimulacra.crop_score)(*pair)[0]), abs=0.5)


@pytest.mark.slow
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
