import bjontegaard
import numpy as np
import pytest

from sic_jax import SicError
from sic_jax.evaluation import bd_metric, bd_rate
from sic_jax.evaluation.bjontegaard import bd_rate_interval


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_the_bjontegaard_package(seed):
    rng, sign, curves = np.random.default_rng(seed), (-1) ** seed, []
    for count in (4 + seed, 6):
        rate = np.geomspace(0.1, 2, count) * rng.uniform(0.9, 1.1, count)
        curves += [rate, sign * (32 + rng.uniform(3, 4) * np.log2(rate) + rng.uniform(-0.2, 0.2, count))]
    options = {"method": "pchip", "require_matching_points": False, "min_overlap": 0}
    # The package takes only rising metrics; a sign changes no BD-rate.
    rising = curves[0], sign * curves[1], curves[2], sign * curves[3]
    assert bd_rate(*curves) == pytest.approx(bjontegaard.bd_rate(*rising, **options))
    assert bd_metric(*curves) == pytest.approx(sign * bjontegaard.bd_psnr(*rising, **options))


@pytest.mark.parametrize(("pictures", "trials"), [(12, 50), (500, 10)])
def test_the_interval_holds_the_true_bd_rate_19_times_in_20(pictures, trials):
    rng, held, widths = np.random.default_rng(0), [], []
    for _ in range(trials):
        rate = np.array([[0.2], [0.5], [1.0]]) * rng.uniform(0.5, 1.5, pictures)
        value = np.array([[28], [32], [36]]) + rng.normal(0, 2, pictures)
        low, high = bd_rate_interval(rate, value, rate * rng.normal(0.8, 0.1, pictures), value)
        held.append(low < -20 < high)
        widths.append(high - low)
    assert np.mean(held) >= 0.88
    assert np.mean(widths) == pytest.approx(2 * 2.1 * 10 / np.sqrt(pictures), rel=0.15)


def test_closed_forms_in_any_order():
    rate, value = np.array([0.4, 0.1, 0.9]), np.array([0.2, 0.5, 0.1])
    assert bd_rate(rate, value, 0.8 * rate, value) == pytest.approx(-20)
    assert bd_metric(rate, value, rate, value - 0.05) == pytest.approx(-0.05)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "more",
    [[(4, 45), (6, 45)], [(4, 45), (6, 43)], [(3, 40)], [(0.1, 30)], [(0.1, 25), (0.2, 20)], [(1.5, 36)], [(1, 36)]],
)
def test_ties_and_turns_outside_the_shared_range_change_nothing(more, sign):
    rate, value = np.array([0.5, 1, 2]), np.array([30, 36, 40])
    rates, values = np.array([*zip(rate, value, strict=True), *more]).T
    assert bd_rate(rates, sign * values, 0.9 * rate, sign * value) == pytest.approx(-10)
    assert bd_rate(rate / 0.9, sign * value, rates, sign * values) == pytest.approx(-10)


@pytest.mark.parametrize(
    ("rate", "value", "message"),
    [
        ([3, 4], [40, 45], "do not overlap"),
        ([1], [30], "2 points"),
        ([1, 2, 3], [30, 33, 32], "monotonic"),
        ([1, 2, 3], [32, 31, 34], "monotonic"),
        ([1, 2, 3, 4], [30, 33, 32, 35], "monotonic"),
        ([1, 2], [32, 32], "monotonic"),
        ([0, 1], [1, 2], "positive"),
    ],
)
def test_no_number_without_a_meaning(rate, value, message):
    with pytest.raises(SicError, match=message):
        bd_rate([1, 2], [30, 35], rate, value)
