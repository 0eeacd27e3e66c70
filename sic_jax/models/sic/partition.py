"""Which frequency each latent channel holds, and at which step, when later levels refine earlier ones."""

import functools
from typing import NamedTuple

import numpy as np

from sic_jax.grids import STRIDE

# Level 1 starts with the activity, and then the mean of each colour.
FIXED_CHANNELS = 4
MEANS = 3
# The bins of a step that is a third as large nest in the earlier ones.
REFINEMENT = 3
_MEANS_STEP = 0.5
# How much sooner brightness is sent than the two opponent colours, as a ratio of frequencies.
_COLOUR_DELAY = np.array([1, 2.6, 4.2])


class Partition(NamedTuple):
    """For each channel but the activity, [C − 1]. Steps are in units of level 1's."""

    components: np.ndarray  # Indices into `frequencies`.
    visits: np.ndarray  # How many earlier channels hold the same component.
    steps: np.ndarray

    @property
    def total(self) -> int:
        """How many components there are."""
        return int(self.components.max()) + 1

    @property
    def finest(self) -> np.ndarray:
        """True for each component's last channel."""
        return self.visits == np.bincount(self.components)[self.components] - 1


@functools.cache
def partition(groups: tuple[int, ...], period: int) -> Partition:
    """A level starts with the components of the level `period` before it, and is filled up with new ones.

    The means start at a finer step, so that level 1 has the right colours, and come back once, in the middle level.
    """
    means = [(index, 0, _MEANS_STEP) for index in range(MEANS)]
    levels: list[list[tuple[int, int, float]]] = []
    count = MEANS
    for level, group in enumerate(groups):
        earlier = [each for each in levels[level - period] if each[0] >= MEANS] if level >= period else []
        earlier = means + earlier if level == len(groups) // 2 else earlier
        back = [(index, visit + 1, step / REFINEMENT) for index, visit, step in earlier][:group] if level else means
        new = range(count, count + group - len(back) - (not level))
        levels.append(back + [(index, 0, REFINEMENT ** (-level / period)) for index in new])
        count = new.stop
    return Partition(*map(np.array, zip(*(each for level in levels for each in level), strict=True)))


@functools.cache
def frequencies() -> tuple[np.ndarray, np.ndarray]:
    """A block's 768 components, the means first and then from the usually largest to the smallest.

    Gives each one's frequency down, across and in colour, [3, 768], and its usual share of a photo's detail as a norm.
    """
    down, across, colour = indices = np.indices((STRIDE, STRIDE, 3)).reshape(3, -1)
    # Photos have more energy along the axes than between them. Rounded, so that ties fall alike on every machine.
    radius = np.round((np.hypot(down, across) + down + across) / 2 * _COLOUR_DELAY[colour], 6)
    order = np.argsort(radius, kind="stable")
    sizes = (radius[order] > 0) / (radius[order] + 0.5) ** 1.2
    return indices[:, order], sizes / np.linalg.norm(sizes)
