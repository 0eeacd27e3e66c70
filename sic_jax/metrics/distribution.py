"""Distances between two sets of features, and the patches that FID and KID are taken on."""

import numpy as np

from sic_jax.errors import SicError

PATCH = 256
KID_SUBSET = 1000


def patch_corners(height: int, width: int) -> list[tuple[int, int]]:
    """HiFiC's patches: a grid of whole 256-pixel squares, then that grid moved by half a square both ways."""
    return [
        (top, left)
        for shift in (0, PATCH // 2)
        for top in range(shift, height - PATCH + 1, PATCH)
        for left in range(shift, width - PATCH + 1, PATCH)
    ]


def frechet_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The squared Fréchet distance between Gaussians fitted to features [N, D] and [M, D], with N, M > D."""
    a, b = _checked(first, second, np.shape(first)[-1] + 1, "a covariance of full rank")
    cov_a, cov_b = (np.atleast_2d(np.cov(x, rowvar=False)) for x in (a, b))
    # A^½ B A^½ has the eigenvalues of AB, and is symmetric, so they come out real.
    values, vectors = np.linalg.eigh(cov_a)
    root = vectors * np.sqrt(np.maximum(values, 0))
    cross = np.sqrt(np.maximum(np.linalg.eigvalsh(root.T @ cov_b @ root), 0)).sum()
    return float(np.square(a.mean(0) - b.mean(0)).sum() + np.trace(cov_a) + np.trace(cov_b) - 2 * cross)


def conditional_frechet_distance(first: np.ndarray, second: np.ndarray, labels: np.ndarray) -> float:
    """The Fréchet distance within each class, weighted by the class's share: ConFID's formula (Xu et al.)."""
    classes, counts = np.unique(labels, return_counts=True)
    distances = [frechet_distance(first[labels == each], second[labels == each]) for each in classes]
    return float(np.average(distances, weights=counts))


def kernel_distance(
    first: np.ndarray, second: np.ndarray, subsets: int = 100, subset_size: int = KID_SUBSET, seed: int = 0
) -> float:
    """The unbiased squared MMD under the kernel (x·y / D + 1)³, averaged over random subsets."""
    a, b = _checked(first, second, max(subset_size, 2), "a subset")
    rng, pairs, total = np.random.default_rng(seed), subset_size * (subset_size - 1), 0.0
    for _ in range(subsets):
        x, y = (rows[rng.choice(len(rows), subset_size, replace=False)] for rows in (a, b))
        xx, yy, xy = ((u @ v.T / a.shape[1] + 1) ** 3 for u, v in ((x, x), (y, y), (x, y)))
        total += (xx.sum() - np.trace(xx) + yy.sum() - np.trace(yy)) / pairs - 2 * xy.mean()
    return float(total / subsets)


def _checked(first: np.ndarray, second: np.ndarray, fewest: int, purpose: str) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.asarray(first, np.float64), np.asarray(second, np.float64)
    if a.ndim != 2 or a.shape[1:] != b.shape[1:]:
        raise SicError(f"features must be [N, D] and [M, D], got {a.shape} and {b.shape}")
    if min(len(a), len(b)) < fewest:
        raise SicError(f"too few samples: {purpose} needs {fewest:,}, and there are {min(len(a), len(b)):,}")
    return a, b
