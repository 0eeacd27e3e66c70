"""Choosing curves and metrics, and the table of their Bjøntegaard deltas against an anchor."""

import dataclasses
import fnmatch
import warnings
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from sic_jax import files
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation import curves as curve_files
from sic_jax.evaluation import names
from sic_jax.evaluation.bjontegaard import bd_metric, bd_rate, bd_rate_interval, overlap
from sic_jax.evaluation.curves import Curve

_LITTLE_OVERLAP = 0.5


@dataclasses.dataclass(frozen=True)
class Comparison:
    curves: list[Curve]
    metrics: list[str]
    anchor: Curve
    rate: str = "bpp"

    @classmethod
    def read(
        cls,
        paths: Sequence[files.PathLike],
        only: Sequence[str] | None = None,
        metrics: Sequence[str] | None = None,
        anchor: str | None = None,
        joins: Sequence[Sequence[str]] = (),
        rate: str = "bpp",
    ) -> Self:
        """By default: every curve, every known metric that one has, and JPEG or else the first as anchor.

        A join is a new curve's name, then the names of its parts, which may hold wildcards.
        """
        named = _by_name([curve for path in paths for curve in curve_files.read(path)])
        for name, *patterns in joins:
            named = _joined(named, name, patterns)
        wanted = [*(only or named), *([anchor] if anchor else [])]
        curves = list({curve.name: curve for curve in (_find(named, name) for name in wanted)}.values())
        sets = {curve.pictures: curve.name for curve in curves if curve.pictures}
        if len(sets) > 1:
            message = f"{' and '.join(sets.values())} were scored on different pictures, so they do not compare"
            warnings.warn(message, SicWarning, stacklevel=2)

        if lacking := [curve.name for curve in curves if rate not in curve.columns]:
            if len(lacking) == len(curves):
                raise SicError(f"no curve has {rate}; choose another --rate")
            warnings.warn(f"not drawn, for want of {rate}: {', '.join(lacking)}", SicWarning, stacklevel=2)
            curves = [curve for curve in curves if rate in curve.columns]

        present = {key for curve in curves for key in curve.columns if len(curve.usable(key, rate))} - {rate}
        chosen = [names.metric_name(name) for name in metrics or [name for name in names.AXES if name in present]]
        chosen = ["ms_ssim" if name == "ms_ssim_db" else name for name in chosen]
        if not chosen or not present.issuperset(chosen):
            missing = ", ".join(name for name in chosen if name not in present) or "a known metric"
            raise SicError(f"no curve has {missing}; they have {', '.join(sorted(present)) or 'only rates'}")
        if not metrics and (unknown := dict.fromkeys(key for curve in curves for key in curve.unknown)):
            message = (
                f"not drawn, since no metric has that name: {', '.join(map(repr, unknown))}; --metrics can add them"
            )
            warnings.warn(message, SicWarning, stacklevel=2)
        default = next((curve for curve in curves if curve.name == "JPEG"), curves[0])
        return cls(curves, chosen, _find(named, anchor) if anchor else default, rate)

    def table(self) -> list[list[str]]:
        """A header, then a row for each curve and metric. A delta that does not exist is replaced by the reason."""
        rows = [["Codec", "Metric", "BD-rate", "BD-metric", "95 % interval of BD-rate", "Note"]]
        rows += [self._row(curve, metric) for curve, metric in self._compared()]
        used = [index for index in range(len(rows[0])) if index < 4 or any(row[index] for row in rows[1:])]
        return [[row[index] for index in used] for row in rows]

    def footnote(self) -> str:
        marked = any(metric in curve.in_loss | self.anchor.in_loss for curve, metric in self._compared())
        return names.IN_LOSS if marked else ""

    def _compared(self) -> list[tuple[Curve, str]]:
        others = [curve for curve in self.curves if curve is not self.anchor]
        return [(curve, metric) for curve in others for metric in self.metrics if len(curve.usable(metric, self.rate))]

    def _row(self, curve: Curve, metric: str) -> list[str]:
        points = (*self.anchor.points(metric, self.rate), *curve.points(metric, self.rate))
        label = names.label(metric) + "*" * (metric in curve.in_loss | self.anchor.in_loss)
        if len({curve.pictures, self.anchor.pictures} - {""}) > 1:
            return [curve.name, label, "scored on other pictures", "", "", ""]
        deltas = _cell(bd_rate, "{:+.1f} %", points), _cell(bd_metric, "{:+.4g}", points)
        if not deltas[0].endswith("%"):
            return [curve.name, label, *deltas, "", ""]
        share = overlap(*points)
        note = f"the curves barely overlap: {100 * share:.0f} %" if share < _LITTLE_OVERLAP else ""
        return [curve.name, label, *deltas, self._interval(curve, metric), note]

    def _interval(self, curve: Curve, metric: str) -> str:
        """Only for results that have a row for each of the same pictures."""
        arrays = [array for each in (self.anchor, curve) for array in each.picture_points(metric, self.rate)]
        if len(arrays) < 4:
            return ""
        if len({array.shape[1] for array in arrays}) > 1 or arrays[0].shape[1] < 2:
            return ""
        try:
            return "{:+.1f} to {:+.1f} %".format(*bd_rate_interval(*arrays))
        except SicError:
            return "it hangs on one picture"


def _cell(delta: Callable[..., float], form: str, points: tuple[np.ndarray, ...]) -> str:
    try:
        return form.format(delta(*points)) if len(points[0]) else "the anchor has no values"
    except SicError as error:
        return str(error)


def _by_name(curves: Sequence[Curve]) -> dict[str, Curve]:
    named: dict[str, Curve] = {}
    for curve in curves:
        name, copy = curve.name, 1
        while name in named:
            copy += 1
            name = f"{curve.name} ({copy})"
        named[name] = dataclasses.replace(curve, name=name)
    return named


def _joined(named: dict[str, Curve], name: str, patterns: Sequence[str]) -> dict[str, Curve]:
    """The new curves take the place of their first part."""
    if not patterns:
        raise SicError(f"--join needs a name, and then the curves to join, such as --join {name!r} 'run-*'")
    parts: dict[str, Curve] = {}
    for pattern in patterns:
        matches = [pattern] if pattern in named else [key for key in named if fnmatch.fnmatchcase(key, pattern)]
        parts |= {key: named[key] for key in matches or [_find(named, pattern).name]}
    others = [curve for key, curve in named.items() if key not in parts]
    place = min(map(list(named).index, parts))
    return _by_name([*others[:place], *curve_files.join(name, list(parts.values())), *others[place:]])


def _find(named: dict[str, Curve], name: str) -> Curve:
    found = named.get(name) or next((curve for key, curve in named.items() if key.lower() == name.lower()), None)
    if found is None:
        raise SicError(f"there is no curve called {name!r}; there are {', '.join(named)}")
    return found
