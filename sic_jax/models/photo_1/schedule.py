"""Which bits of which coefficients each level holds."""

import dataclasses
import functools

import numpy as np

# A channel gets its next bit every third level, so each level has steps finer by 2^(1/3) on average.
PERIOD = 3
# A coefficient's magnitude has at most this many bits when it enters.
LONGEST = 16
LARGEST_ACTIVITY = 15
# The networks read the activity about this value.
USUAL_ACTIVITY = 3
# Beside its channels, a position's inputs are its place in its 2×2 cell and the activity.
EXTRA_INPUTS = 5
LARGEST_NEIGHBOUR = 2


@dataclasses.dataclass(frozen=True)
class Schedule:
    """`groups` lists how many channels enter at each of the first levels. Tables are [L, C], from level 1."""

    groups: tuple[int, ...]
    levels: int
    refine: bool = True

    @functools.cached_property
    def entering(self) -> np.ndarray:
        return np.arange(self.levels)[:, None] == np.repeat(np.arange(len(self.groups)), self.groups)

    @functools.cached_property
    def known(self) -> np.ndarray:
        return np.cumsum(self.entering, axis=0) > 0

    @functools.cached_property
    def refined(self) -> np.ndarray:
        level, channel = np.indices(self.entering.shape)
        return self.known & ~self.entering & ((level - channel) % PERIOD == 0) & self.refine

    @functools.cached_property
    def coded(self) -> np.ndarray:
        return self.entering | self.refined

    @functools.cached_property
    def shifts(self) -> np.ndarray:
        """How many of each channel's bits are still to come, once it has entered."""
        return (self.refined.sum(axis=0) - np.cumsum(self.refined, axis=0)).astype(np.int32)

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """Each channel's quantisation step, in units of its step at the top level."""
        return (1 << self.shifts).astype(np.float32)

    @functools.cached_property
    def coarseness(self) -> np.ndarray:
        """[L]: a level's mean step, in units of the top level's."""
        return 2 ** (np.arange(self.levels, dtype=np.float32)[::-1] / PERIOD * self.refine)

    @functools.cached_property
    def stagger(self) -> np.ndarray:
        """[C]: a channel's step at the top level, against the mean. It is finest just after a refinement."""
        waited = (self.levels - 1 - np.arange(sum(self.groups), dtype=np.float32)) % PERIOD
        return 2 ** ((waited - 1) / PERIOD * self.refine)


def places(height: int, width: int) -> np.ndarray:
    """[H, W, 4]: one-hot, each position's place in its 2×2 cell. The means' wavelet bands differ by it."""
    return np.tile(np.eye(4, dtype=np.float32).reshape(2, 2, 4), (height // 2, width // 2, 1))
