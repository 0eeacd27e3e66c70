"""What a test of a claim gives: rows for the table, their verdicts, and pictures."""

import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import stats

from benchmarks.claims.study import Scores


class Row(NamedTuple):
    claim: str
    published: str
    ours: str
    verdict: str


class Findings(NamedTuple):
    rows: list[Row]
    pictures: dict[str, bytes]  # PNG files, by what follows the claim's name in theirs.


def exceeds(values: Sequence[float] | np.ndarray, others: Sequence[float] | np.ndarray) -> str:
    """Whether one arm's seeds lie above another's, by Student's 95 % interval for the difference of their means."""
    gap, freedom = np.mean(values) - np.mean(others), len(values) + len(others) - 2
    if not np.isfinite(gap):
        return "Not measurable"
    variance = (len(values) * np.var(values) + len(others) * np.var(others)) / freedom
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(variance * (1 / len(values) + 1 / len(others)))
    return "Within noise" if abs(gap) <= margin else "Held" if gap > 0 else "Failed"


def reaches(values: Sequence[float] | np.ndarray, bound: float) -> str:
    """Whether every seed, none, or only some reach a bound."""
    reached = np.asarray(values) >= bound
    return "Held" if reached.all() else "Within noise" if reached.any() else "Failed"


def by_seed(values: Sequence[float] | np.ndarray, style: str = ".3g") -> str:
    return " and ".join(format(value, style) for value in values)


def curves(arms: Mapping[str, Scores], across: str, *columns: str) -> bytes:
    """A panel for each column, with a colour for each arm and a line for each seed."""
    figure = Figure(figsize=(4.4 * len(columns), 3.8), layout="constrained")
    for index, column in enumerate(columns, 1):
        axes = figure.add_subplot(1, len(columns), index, xlabel=across, ylabel=column)
        for number, (name, scores) in enumerate(arms.items()):
            axes.plot(scores[across].T, scores[column].T, "o-", color=f"C{number}", markersize=3)[0].set_label(name)
        axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def sheet(columns: Sequence[Sequence[np.ndarray]]) -> bytes:
    """RGB pictures of one size, column by column."""
    buffer = io.BytesIO()
    Image.fromarray(np.hstack([np.vstack(column) for column in columns])).save(buffer, "PNG", optimize=True)
    return buffer.getvalue()
