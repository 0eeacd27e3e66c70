"""Distances between two sets of features."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sic_jax.errors import SicError

KID_SUBSET = 1000
_BLOCK = 512


def frechet_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The squared Fréchet distance between Gaussians fitted to features [N, D] and [M, D], with N, M > D."""
    a, b = _checked(first, second, np.shape(first)[-1] + 1, "a covariance of full rank")
    cov_a, cov_b = (np.atleast_2d(np.cov(x, rowvar=False)) for x in (a, b))
    # A^½ B A^½ has the eigenvalues of AB, and is symmetric, so they come out real.
    values, vectors = np.linalg.eigh(cov_a)
    root = vectors * np.sqrt(np.maximum(values, 0))
    cross = np.sqrt(np.maximum(np.linalg.eigvalsh(root.T @ cov_b @ root), 0)).sum()
    return float(np.square(a.mean(0) - b.mean(0)).sum() + np.trace(cov_a) + np.trace(cov_b) - 2 * cross)


def by_class(distance: Callable[..., float], first: Any, second: Any, labels: Any) -> float:
    """A distance within each class, weighted by the class's share: ConFID's formula (Xu et al.)."""
    groups = [np.flatnonzero(np.equal(labels, each)) for each in np.unique(labels)]
    distances = [distance([first[i] for i in group], [second[i] for i in group]) for group in groups]
    return float(np.average(distances, weights=[len(group) for group in groups]))


def conditional_frechet_distance(first: np.ndarray, second: np.ndarray, labels: np.ndarray) -> float:
    return by_class(frechet_distance, first, second, labels)


def kernel_distance(
    first: np.ndarray, second: np.ndarray, subsets: int = 100, subset_size: int = KID_SUBSET, seed: int = 0
) -> float:
    """The unbiased squared MMD under the kernel (x·y / D + 1)³, averaged over random subsets."""
    a, b = _checked(first, second, max(subset_size, 2), "a subset")
    rng, pairs, total = np.random.default_rng(seed), subset_size * (subset_size - 1), 0.0
    for _ in range(subsets):
        x, y = (rows[rng.choice(len(rows), subset_size, replace=False)] for rows in (a, b))
        xx, yy, xy = _kernel(x, x), _kernel(y, y), _kernel(x, y)
        total += (xx.sum() - np.trace(xx) + yy.sum() - np.trace(yy)) / pairs - 2 * xy.mean()
    return float(total / subsets)


def paired_kernel_distance(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> tuple[float, np.ndarray]:
    """The squared MMD under KID's kernel, between the patches [N, D] of each original and of its decoded picture.

    A patch resembles its own copy and its neighbours, which would bias a small set's distance. So only patches of
    different pictures are compared. It also returns the jackknife's pseudo-value for each picture, if there are three:
    their standard error is the distance's.
    """
    if len(first) < 2:
        raise SicError(f"too few pictures: the kernel distance needs 2, and there is {len(first)}")
    x, y = _checked(np.concatenate(first), np.concatenate(second), 2, "a pair")
    counts = np.array([len(each) for each in first])
    owners, sums = np.repeat(np.arange(len(counts)), counts), np.empty(len(x))
    for rows in (slice(start, start + _BLOCK) for start in range(0, len(x), _BLOCK)):
        gaps = _kernel(x[rows], x) - _kernel(x[rows], y) + _kernel(y[rows], y) - _kernel(y[rows], x)
        sums[rows] = np.sum(gaps, axis=1, where=owners[rows, None] != owners)
    totals, pairs = np.bincount(owners, sums), counts * (len(x) - counts)
    value = float(totals.sum() / pairs.sum())
    if len(counts) < 3:
        return value, np.empty(0)
    without_each = (totals.sum() - 2 * totals) / (pairs.sum() - 2 * pairs)
    return value, value + (len(counts) - 1) * (without_each.mean() - without_each)


def _kernel(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    base = x @ y.T / x.shape[1] + 1
    return base * base * base


def _checked(first: np.ndarray, second: np.ndarray, fewest: int, purpose: str) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    if a.ndim != 2 or a.shape[1:] != b.shape[1:]:
        raise SicError(f"features must be [N, D] and [M, D], got {a.shape} and {b.shape}")
    if min(len(a), len(b)) < fewest:
        raise SicError(f"too few samples: {purpose} needs {fewest:,}, and there are {min(len(a), len(b)):,}")
    return a, b
