"""The bits that a picture's integers take under the coder's own tables, without coding them.

Every binary decision counts as if it had its own symbol, so what the coded-block flags change is left out.
"""

import numpy as np

from sic_jax.coding.bitstream import tables
from sic_jax.coding.exact.fixed_point import bit_lengths
from sic_jax.coding.runtime.background import background
from sic_jax.contracts.scheme import Run
from sic_jax.models.photo import decisions, passes
from sic_jax.models.photo.architecture import AdaptiveArchitecture
from sic_jax.models.photo.bands import CHANNELS


class Costs:
    """Of the passes up to the end of one level."""

    def __init__(
        self, arch: AdaptiveArchitecture, run: Run, frequencies: np.ndarray, activity_map: np.ndarray, level: int
    ) -> None:
        self._arch, self._run, self._activity_map, self._passes = arch, run, activity_map, arch.passes_of(level).stop
        # By the kind of decision, its value and the scale.
        self._bits = tables.PRECISION - np.log2(np.stack([(1 << tables.PRECISION) - frequencies, frequencies], axis=1))

    def __call__(self, integers: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block's bits [h, w], and how many more each of `others` would take if it changed no later decision."""
        size = integers.shape[0], integers.shape[1]
        state, totals, more = (
            passes.DecoderState(size, self._activity_map),
            np.zeros(size),
            np.zeros(integers.shape, "f4"),
        )
        with background() as start:
            for batch in passes.batches(self._arch, self._run, start, state, self._passes):
                blocks, before, after, scales, _ = batch
                rows, channels = np.divmod(among := np.flatnonzero(after < before), after.shape[1])
                where = CHANNELS * blocks[rows] + channels
                coded = np.stack([before.take(among), after.take(among), scales.take(among)])
                magnitudes, other = (np.abs(each.take(where)) for each in (integers, others))
                bits = self._of_decisions(magnitudes, *coded)
                totals.ravel()[blocks] += np.bincount(rows, bits, len(blocks))
                moved = np.flatnonzero(other != magnitudes)
                more.ravel()[where[moved]] += self._of_decisions(other[moved], *coded[:, moved]) - bits[moved]

                state.shifts.ravel()[where] = coded[1]
                nonzero = np.flatnonzero(magnitudes >> coded[1])
                state.note_lengths(where[nonzero], bit_lengths(magnitudes[nonzero]))
        return totals, more

    def _of_decisions(
        self, magnitudes: np.ndarray, before: np.ndarray, after: np.ndarray, scales: np.ndarray
    ) -> np.ndarray:
        table, scales = self._bits, scales.clip(0, decisions.SCALES - 1)
        bits, nonzero = table[decisions.SIGNIFICANCE, 0].take(scales), np.flatnonzero(magnitudes >> after)
        magnitudes, before, after, scales = (each.take(nonzero) for each in (magnitudes, before, after, scales))
        earlier, longer, more = magnitudes >> before, bit_lengths(magnitudes >> after) - 1, before - after - 1
        stop, go_on = table[decisions.PREFIX][:, scales]
        significance = table[decisions.SIGNIFICANCE, 1, scales] + 1 + longer * (go_on + 1) + (longer < more) * stop
        refined = table[
            np.where(earlier == 1, decisions.FIRST_REFINEMENT, decisions.LATER_REFINEMENT),
            magnitudes >> before - 1 & 1,
            scales,
        ]
        bits[nonzero] = np.where(earlier > 0, refined + more, significance)
        return bits
