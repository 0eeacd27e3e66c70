"""Bjøntegaard deltas: the mean gap between two curves where both exist, by PCHIP interpolation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.interpolate import PchipInterpolator

from sic_jax.errors import SicError

_MOST_GROUPS = 50
_NOT_MONOTONIC = "quality is not monotonic in rate"


def bd_rate(anchor_rate: ArrayLike, anchor_value: ArrayLike, rate: ArrayLike, value: ArrayLike) -> float:
    """The mean change in rate at equal quality, in percent. Negative is better than the anchor.

    The metric may rise or fall with rate, but must do so on both curves wherever they share a quality. Of points with
    equal quality, the one of lowest rate counts.
    """
    curves = [_checked(anchor_rate, anchor_value), _checked(rate, value)]
    directions = {np.sign(values[-1] - values[0]) for _, values in curves}
    if directions not in ({1}, {-1}):
        raise SicError(_NOT_MONOTONIC)
    direction = directions.pop()
    rising = [(direction * values, log_rate) for log_rate, values in curves]
    shared = _shared_range(rising)
    return float(100 * (10 ** _mean_gap([_steady(*curve, *shared) for curve in rising]) - 1))


def bd_metric(anchor_rate: ArrayLike, anchor_value: ArrayLike, rate: ArrayLike, value: ArrayLike) -> float:
    """The mean change in the metric at equal rate, in the metric's own unit."""
    return _mean_gap([_checked(anchor_rate, anchor_value), _checked(rate, value)])


def bd_rate_interval(*by_picture: np.ndarray) -> tuple[float, float]:
    """The 95 % interval of the mean curves' BD-rate, from `bd_rate`'s four arguments as arrays [points, pictures].

    It is the jackknife's, on the logarithm of the ratio of sizes: each picture is left out of both curves in turn,
    or each of 50 groups of a larger set.
    """
    groups = np.arange(by_picture[0].shape[1]) % _MOST_GROUPS
    count = groups.max() + 1

    def log_ratio(kept: np.ndarray) -> float:
        if not all(np.isfinite(values[:, kept]).any() for values in by_picture):
            raise SicError("under 2 pictures")
        return np.log1p(bd_rate(*(np.nanmean(values[:, kept], axis=1) for values in by_picture)) / 100)

    error = np.std([log_ratio(groups != group) for group in range(count)]) * (count - 1) ** 0.5
    low, high = 100 * np.expm1(log_ratio(groups >= 0) + error * stats.t.ppf([0.025, 0.975], count - 1))
    return float(low), float(high)


def overlap(anchor_rate: ArrayLike, anchor_value: ArrayLike, rate: ArrayLike, value: ArrayLike) -> float:
    """The larger of the two curves' shares that a BD-rate covers, measured along the logarithm of the rate."""
    curves = [_checked(anchor_rate, anchor_value), _checked(rate, value)]
    shared = max(values.min() for _, values in curves), min(values.max() for _, values in curves)
    return max(float(np.ptp(np.interp(shared, np.sort(y), x[np.argsort(y)])) / np.ptp(x)) for x, y in curves)


def _checked(rate: ArrayLike, value: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """log₁₀ of the rates in rising order, and their values. A point that is given twice counts once."""
    rates, values = np.asarray(rate, float), np.asarray(value, float)
    if rates.ndim != 1 or rates.shape != values.shape or not (np.isfinite(rates + values) & (rates > 0)).all():
        raise SicError("a curve needs as many finite values as positive rates")
    rates, values = np.unique([rates, values], axis=1)
    if len(rates) < 2:
        raise SicError("under 2 points")
    if len(set(rates)) < len(rates):
        raise SicError("two points share a rate")
    return np.log10(rates), values


def _steady(quality: np.ndarray, log_rate: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """A curve whose quality rises at every point. If it does not yet, only the part that spans `low` to `high`."""
    if (np.diff(quality) > 0).all():
        return quality, log_rate
    end = int(np.argmax(quality >= high))
    start = np.flatnonzero(quality[:end] <= low).max(initial=0)
    inside = slice(start, end + 1)
    returns = (quality[:start] > low).any() or (quality[end:] < high).any()
    if returns or quality[start] > low or (np.diff(quality[inside]) < 0).any():
        raise SicError(_NOT_MONOTONIC)
    distinct, first = np.unique(quality[inside], return_index=True)
    return distinct, log_rate[inside][first]


def _shared_range(curves: list[tuple[np.ndarray, np.ndarray]]) -> tuple[float, float]:
    low, high = max(x.min() for x, _ in curves), min(x.max() for x, _ in curves)
    if low >= high:
        raise SicError("the curves do not overlap")
    return low, high


def _mean_gap(curves: list[tuple[np.ndarray, np.ndarray]]) -> float:
    low, high = _shared_range(curves)
    anchor, test = (PchipInterpolator(np.sort(x), y[np.argsort(x)]).integrate(low, high) for x, y in curves)
    return float((test - anchor) / (high - low))
