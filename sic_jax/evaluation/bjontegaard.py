"""Bjøntegaard deltas: the mean gap between two curves where both exist, by PCHIP interpolation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from sic_jax.errors import SicError


def bd_rate(anchor_rate: ArrayLike, anchor_value: ArrayLike, rate: ArrayLike, value: ArrayLike) -> float:
    """The mean change in rate at equal quality, in percent. Negative is better than the anchor.

    The metric may rise or fall with rate, but must do so at every point of both curves.
    """
    curves = [_checked(anchor_rate, anchor_value), _checked(rate, value)]
    directions = {direction for _, values in curves for direction in np.sign(np.diff(values))}
    if directions not in ({1}, {-1}):
        raise SicError("quality is not monotonic in rate")
    return float(100 * (10 ** _mean_gap([(values, log_rate) for log_rate, values in curves]) - 1))


def bd_metric(anchor_rate: ArrayLike, anchor_value: ArrayLike, rate: ArrayLike, value: ArrayLike) -> float:
    """The mean change in the metric at equal rate, in the metric's own unit."""
    return _mean_gap([_checked(anchor_rate, anchor_value), _checked(rate, value)])


def _checked(rate: ArrayLike, value: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """log₁₀ of the rates in rising order, and their values."""
    rates, values = np.asarray(rate, float), np.asarray(value, float)
    if rates.ndim != 1 or rates.shape != values.shape or not (np.isfinite(rates + values) & (rates > 0)).all():
        raise SicError("a curve needs as many finite values as positive rates")
    if len(rates) < 2:
        raise SicError("under 2 points")
    if len(set(rates)) < len(rates):
        raise SicError("two points share a rate")
    order = np.argsort(rates)
    return np.log10(rates[order]), values[order]


def _mean_gap(curves: list[tuple[np.ndarray, np.ndarray]]) -> float:
    low, high = max(x.min() for x, _ in curves), min(x.max() for x, _ in curves)
    if low >= high:
        raise SicError("the curves do not overlap")
    anchor, test = (PchipInterpolator(np.sort(x), y[np.argsort(x)]).integrate(low, high) for x, y in curves)
    return float((test - anchor) / (high - low))
