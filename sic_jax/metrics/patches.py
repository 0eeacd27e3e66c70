"""The squares of a picture that distances between sets are taken on."""

from collections.abc import Callable, Sequence

import numpy as np

from sic_jax.errors import SicError

PATCH = 256
_BATCH = 4


def patch_corners(height: int, width: int, size: int = PATCH) -> list[tuple[int, int]]:
    """HiFiC's patches: a grid of whole squares, then that grid moved by half a square both ways."""
    return [
        (top, left)
        for shift in (0, size // 2)
        for top in range(shift, height - size + 1, size)
        for left in range(shift, width - size + 1, size)
    ]


def cut(pixels: np.ndarray, size: int = PATCH) -> list[np.ndarray]:
    """A picture's patches, or the whole picture if it is too small for one."""
    if not isinstance(size, int | np.integer) or size < 2:
        raise SicError(f"the patch size must be a whole number above 1, got {size!r}")
    corners = patch_corners(pixels.shape[0], pixels.shape[1], size)
    return [pixels[top : top + size, left : left + size] for top, left in corners] or [pixels]


def features(
    patches: Sequence[np.ndarray], resize: Callable[[np.ndarray], np.ndarray], network: Callable[..., object]
) -> np.ndarray:
    """[N, D]. The network sees whole batches and then single patches, so it is compiled at most twice."""
    batched = len(patches) - len(patches) % _BATCH
    groups = [patches[start : start + _BATCH] for start in range(0, batched, _BATCH)]
    groups += [[patch] for patch in patches[batched:]]
    return np.concatenate([np.asarray(network(np.stack([resize(patch) for patch in group]))) for group in groups])
