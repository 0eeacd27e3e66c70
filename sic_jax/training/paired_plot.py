"""BD-rate against training steps, with a line for each α (Zhang et al., Figures 3 and 5)."""

import io
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure


def draw(summary: Mapping[str, Any]) -> bytes:
    """A PNG with a panel for each set in `Experiment.score`'s result. Lines are means, and dots are seeds."""
    figure = Figure(figsize=(5.6 * len(summary), 4), layout="constrained")
    for index, (name, found) in enumerate(summary.items(), 1):
        axes = figure.add_subplot(1, len(summary), index)
        for number, (alpha, group) in enumerate(itertools.groupby(found["sweep"], lambda each: each["alpha"])):
            points, colour = list(group), f"C{number % 10}"
            steps = [each["step"] for each in points]
            axes.plot(steps, [each.get("mean", math.nan) for each in points], "o-", c=colour, label=f"α = {alpha:g}")
            by_seed = [[seed.get("bd_rate", math.nan) for seed in each["seeds"]] for each in points]
            axes.plot(steps, by_seed, ".", c=colour, alpha=0.4)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set_title(name, parse_math=False)
        axes.set(xlabel="training steps", ylabel="BD-rate in PSNR, %; lower is better", xlim=(0, 1.05 * steps[-1]))
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()
