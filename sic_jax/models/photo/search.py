"""The encoder's search for integers that suit one level better than the transform's own (docs/reference/photo-2.md).

Each round moves some coefficients to a neighbouring bin, where a quadratic model of the distortion expects that to pay
for its bits. A move also changes its neighbours' steps and chances, which no model foresees. So the result is then
measured, and the moves are taken back in every block that lost.
"""

from typing import NamedTuple

import numpy as np

from sic_jax import progress
from sic_jax.coding.bases import MEANS
from sic_jax.contracts.scheme import Run
from sic_jax.grids import spans
from sic_jax.models.photo import bands, passes
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import ACROSS, COLOUR, DOWN, LONGEST
from sic_jax.models.photo.coefficients import centroids, lengths_of
from sic_jax.models.photo.costs import Costs
from sic_jax.models.photo.slopes import Slopes

# The distortion that a bit is worth.
_BIT = 0.25
# The share of the promising moves that a round tries. Neighbours that all moved would overshoot.
_TRIED = 0.5
# How much of the slope is the measured one. The rest is the quadratic model's, which pulls towards the true value.
_TRUST = 0.65
# The least curvature, against the one that the policy assumes; and the share of it that a move is charged.
_FLATTEST, _CHARGED = 0.7, 0.85
# The bits that a move is charged each time that it was taken back.
_SETBACK = 0.5
# [192, 4]: the channels that share a curvature. These are low and high frequencies, of brightness and of colour.
_GROUPS = np.eye(4, dtype=np.float32)[2 * (COLOUR > 0) + (np.maximum(DOWN, ACROSS) > 1)]


class _State(NamedTuple):
    """The arrays are [h, w, 192], but for `bits`, which has an entry for each block."""

    integers: np.ndarray
    shifts: np.ndarray
    slopes: np.ndarray
    distortion: float
    bits: np.ndarray

    @property
    def loss(self) -> float:
        return self.distortion + _BIT * float(self.bits.sum())


class Search:
    def __init__(
        self,
        arch: AdaptiveArchitecture,
        run: Run,
        frequencies: np.ndarray,
        pixels: np.ndarray,
        integers: np.ndarray,
        activity_map: np.ndarray,
        level: int,
    ) -> None:
        """`pixels` are padded, and `integers` are their transform."""
        self._arch, self._run, self._truth, self._activity_map = arch, run, integers, activity_map
        self._passes = arch.passes_of(level).stop
        self._slopes = Slopes(arch, run, pixels, activity_map, level)
        self._costs = Costs(arch, run, frequencies, activity_map, level)
        # The steps that the policy wants, before they are rounded. In these units, the curvature is about 1.
        last = np.array(self._passes - 1, np.int32)
        self._units = run("ideal_steps", activity_map, integers, self._shifts(integers), last)
        self._setbacks = np.zeros(integers.shape, np.uint8)

    def best(self, rounds: int) -> np.ndarray:
        """The integers with the least loss among those that it meets, which include the transform's own."""
        random, integers = np.random.default_rng(0), self._truth
        state, moved = self._with_moves(integers, random)
        best, least = integers, state.loss
        for _ in progress.track(range(rounds), "Searching"):
            integers = self._without_losses(state, moved)
            state, moved = self._with_moves(integers, random)
            if state.loss < least:
                best, least = integers, state.loss
        return best

    def _shifts(self, integers: np.ndarray) -> np.ndarray:
        return passes.replay(self._arch, self._run, lengths_of(integers), self._activity_map, self._passes)

    def _with_moves(self, integers: np.ndarray, random: "np.random.Generator") -> tuple[_State, np.ndarray]:
        """Measures the integers, and gives them again with the next round's moves."""
        shifts = self._shifts(integers)
        distortion, slopes = self._slopes(integers, shifts)
        others, changes = np.empty_like(integers), np.empty_like(slopes)
        for rows in _strips(integers):
            maps = self._truth, self._units, integers, shifts, slopes
            others[rows], changes[rows] = _best_moves(*(each[rows] for each in maps))
        bits, more = self._costs(integers, others)
        for rows in _strips(integers):
            pays = changes[rows] + _BIT * (more[rows] + _SETBACK * self._setbacks[rows]) < 0
            np.copyto(others[rows], integers[rows], where=~pays | (random.random(pays.shape, np.float32) > _TRIED))
        return _State(integers, shifts, slopes, distortion, bits), others

    def _without_losses(self, old: _State, moved: np.ndarray) -> np.ndarray:
        """A block's change in distortion is its mean slope times its change, which is exact for a quadratic."""
        shifts = self._shifts(moved)
        _, slopes = self._slopes(moved, shifts)
        losses = _BIT * (self._costs(moved, moved)[0] - old.bits)
        for rows in _strips(moved):
            change = centroids(moved[rows], shifts[rows])[0] - centroids(old.integers[rows], old.shifts[rows])[0]
            losses[rows] += np.sum((slopes[rows] + old.slopes[rows]) / 2 * change, axis=-1)
        undone = (losses[..., None] > 0) & (moved != old.integers)
        self._setbacks += undone
        return np.where(undone, old.integers, moved)


def _strips(x: np.ndarray) -> list[slice]:
    """They bound the memory of temporaries."""
    return spans(len(x), 64)


def _best_moves(
    truth: np.ndarray, units: np.ndarray, integers: np.ndarray, shifts: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each coefficient, the integer nearest the truth in the likelier bin beside it, and what it distorts."""
    values, sizes = centroids(integers, shifts)[0], 1 << shifts.astype(np.int32)
    errors, pulls = (values - truth.astype(np.float32)) / units, slopes * units / 2
    curvatures = _curvatures(errors, pulls)
    pulls = _TRUST * pulls + (1 - _TRUST) * curvatures * errors
    # Of the two bins, the one nearer to zero takes fewer bits, so a slope must be steeper to lead away from it.
    signs = np.sign(values)
    bins = np.sign(integers) * (np.abs(integers) >> shifts) + np.where(pulls + _BIT * signs > 0, np.int32(-1), 1)
    low, high = bins * sizes - (bins <= 0) * (sizes - 1), bins * sizes + (bins >= 0) * (sizes - 1)
    others = np.where(np.abs(bins) * sizes < 1 << LONGEST, truth.clip(low, high), integers)
    moves = (np.sign(bins) * (np.abs(bins) + bands.CENTROID) * sizes - values) / units
    changes = moves * (2 * pulls + _CHARGED * curvatures * moves)
    # No move saves more bits than this. Costs are found only for those that are left.
    return np.where(changes < 24 * _BIT * np.abs(signs), others, integers), changes


def _curvatures(errors: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """How hard the distortion pulls for each unit of error nearby. In the worst places it is many times the mean."""

    def nearby(x: np.ndarray) -> np.ndarray:
        wide = np.pad(sums := np.square(x) @ _GROUPS, [(1, 1), (1, 1), (0, 0)], "edge")
        return 4 * sums + wide[:-2, 1:-1] + wide[2:, 1:-1] + wide[1:-1, :-2] + wide[1:-1, 2:]

    found = np.sqrt(nearby(pulls) / (nearby(errors) + 0.01)) @ _GROUPS.T
    # The means' neighbours are in other bands of the wavelet.
    found[..., :MEANS] = np.sqrt((pulls[..., :MEANS] ** 2 + 0.2) / (errors[..., :MEANS] ** 2 + 0.2))
    return np.maximum(found, _FLATTEST)
