"""Rate-quality plots."""

import io
import math
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sic_jax.errors import SicError
from sic_jax.evaluation.comparison import Comparison
from sic_jax.evaluation.names import AXES, DEVIATION, RATES, label

FORMATS = (".png", ".svg", ".pdf")
_MARKERS = "osD^vPX"
_LINES = ("-", "--", ":", "-.")


def draw(comparison: Comparison, suffix: str, max_bpp: float | None = None) -> bytes:
    """A panel for each metric, as the content of a file with that suffix."""
    if suffix.lower() not in FORMATS:
        raise SicError(f"unknown plot type {suffix!r}: use {', '.join(FORMATS)}")
    # Names are text: a dollar sign in one must not start a formula.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        buffer = io.BytesIO()
        _figure(comparison, max_bpp or math.inf).savefig(buffer, format=suffix.lower()[1:], dpi=120)
        return buffer.getvalue()


def _figure(comparison: Comparison, max_bpp: float) -> Figure:
    count = len(comparison.metrics)
    columns = 2 if count == 4 else min(count, 3)
    rows, legend_columns = math.ceil(count / columns), 2 * columns + 1
    legend_height = 0.25 * math.ceil(len(comparison.curves) / legend_columns)
    figure = Figure(figsize=(0.8 + 4.8 * columns, 3.8 * rows + legend_height), layout="constrained")
    lines = {}
    for index, metric in enumerate(comparison.metrics, 1):
        axes = figure.add_subplot(rows, columns, index)
        for number, curve in enumerate(comparison.curves):
            rate, value = curve.points(metric, comparison.rate)
            shown = rate <= max_bpp
            if shown.any():
                style: dict[str, Any] = {
                    "marker": _MARKERS[number % len(_MARKERS)],
                    "linestyle": _LINES[number // 10 % len(_LINES)],
                }
                (lines[number],) = axes.plot(rate[shown], value[shown], color=f"C{number % 10}", markersize=4, **style)
                if metric + DEVIATION in curve.columns:
                    errors = np.abs(curve.columns[metric + DEVIATION][curve.usable(metric, comparison.rate)])
                    axes.errorbar(rate[shown], value[shown], errors[shown], fmt="none", color=f"C{number % 10}", lw=0.7)
        better = f", {'higher' if AXES[metric].higher_is_better else 'lower'} is better" if metric in AXES else ""
        axes.set(xlabel=RATES[comparison.rate], ylabel=label(metric) + better)
        if trained := [curve.name for curve in comparison.curves if metric in curve.in_loss]:
            whose = trained[0] if len(trained) == 1 else f"{len(trained)} of the models"
            axes.set_title(f"in the loss of {whose}", loc="right", fontsize="small")
        axes.set_xlim(left=0)
        axes.grid(alpha=0.3)
    if not lines:
        raise SicError(f"no point lies within {max_bpp:g} {RATES[comparison.rate]}")
    handles, names = [lines[n] for n in sorted(lines)], [comparison.curves[n].name for n in sorted(lines)]
    figure.legend(handles, names, loc="outside lower center", ncols=legend_columns, frameon=False)
    return figure
