"""Choosing curves and metrics, and the table of their Bjøntegaard deltas against an anchor."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from sic_jax import files
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation import curves as curve_files
from sic_jax.evaluation.bjontegaard import bd_metric, bd_rate
from sic_jax.evaluation.curves import AXES, Curve


@dataclasses.dataclass(frozen=True)
class Comparison:
    curves: list[Curve]
    metrics: list[str]
    anchor: Curve

    @classmethod
    def read(
        cls,
        paths: Sequence[files.PathLike],
        only: Sequence[str] | None = None,
        metrics: Sequence[str] | None = None,
        anchor: str | None = None,
    ) -> Self:
        """By default: every curve, every known metric that one has, and JPEG or else the first as anchor."""
        named: dict[str, Curve] = {}
        for curve in (curve for path in paths for curve in curve_files.read(path)):
            name, copy = curve.name, 1
            while name in named:
                copy += 1
                name = f"{curve.name} ({copy})"
            named[name] = dataclasses.replace(curve, name=name)
        wanted = [*(only or named), *([anchor] if anchor else [])]
        curves = list({curve.name: curve for curve in (_find(named, name) for name in wanted)}.values())
        sets = {curve.pictures: curve.name for curve in curves if curve.pictures}
        if len(sets) > 1:
            message = f"{' and '.join(sets.values())} were scored on different pictures, so they do not compare"
            warnings.warn(message, SicWarning, stacklevel=2)

        present = {key for curve in curves for key in curve.columns if len(curve.points(key)[0])} - {"bpp"}
        chosen = [curve_files.metric_name(name) for name in metrics or [name for name in AXES if name in present]]
        if not chosen or not present.issuperset(chosen):
            missing = ", ".join(name for name in chosen if name not in present) or "a known metric"
            raise SicError(f"no curve has {missing}; they have {', '.join(sorted(present)) or 'only rates'}")
        default = next((curve for curve in curves if curve.name == "JPEG"), curves[0])
        return cls(curves, chosen, _find(named, anchor) if anchor else default)

    def table(self) -> list[list[str]]:
        """A header, then a row for each curve and metric. A delta that does not exist is replaced by the reason."""
        rows = [["Codec", "Metric", "BD-rate", "BD-metric"]]
        for curve in self.curves:
            for metric in self.metrics if curve is not self.anchor else ():
                points = (*self.anchor.points(metric), *curve.points(metric))
                if len(points[2]):
                    deltas = _cell(bd_rate, "{:+.1f} %", points), _cell(bd_metric, "{:+.4g}", points)
                    rows.append([curve.name, curve_files.label(metric), *deltas])
        return rows


def _cell(delta: Callable[..., float], form: str, points: tuple[np.ndarray, ...]) -> str:
    try:
        return form.format(delta(*points)) if len(points[0]) else "the anchor has no values"
    except SicError as error:
        return str(error)


def _find(named: dict[str, Curve], name: str) -> Curve:
    found = named.get(name) or next((curve for key, curve in named.items() if key.lower() == name.lower()), None)
    if found is None:
        raise SicError(f"there is no curve called {name!r}; there are {', '.join(named)}")
    return found
