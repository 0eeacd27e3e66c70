"""Rate-quality curves, and the files that hold them: our results, CompressAI's, and CSV."""

import csv
import dataclasses
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sic_jax import files
from sic_jax.errors import SicError, SicWarning
from sic_jax.evaluation import names, spreadsheets
from sic_jax.evaluation.spreadsheets import Columns

# What `sic eval` and CompressAI write beside the rates and metrics.
_FACTS = {"level", "quality", "realism", "bytes", "bpp_estimate", "side_bits", "idempotence", "diversity"}
_FACTS |= {"encoding_time", "decoding_time", *(name + names.DEVIATION for name in names.AXES)}


@dataclasses.dataclass(frozen=True)
class Curve:
    """Columns of equal length, with a rate among them. NaN marks a missing value."""

    name: str
    columns: Columns
    pictures: str = ""  # Identifies the scored pictures, if the file says.
    by_picture: Columns = dataclasses.field(default_factory=dict)  # [points, pictures], whose means are the columns.
    in_loss: frozenset[str] = frozenset()
    unknown: tuple[str, ...] = ()  # The columns whose meaning is not known.

    def points(self, metric: str, rate: str = "bpp") -> tuple[np.ndarray, np.ndarray]:
        """The rates and values of the points that have both, by rising rate."""
        keep = self.usable(metric, rate)
        if not len(keep):
            return np.empty(0), np.empty(0)
        rows = self.picture_points(metric, rate)
        return np.nanmean(rows[0], axis=1) if rows else self.columns[rate][keep], self.columns[metric][keep]

    def picture_points(self, metric: str, rate: str) -> tuple[np.ndarray, ...]:
        """The same as arrays [points, pictures], or nothing. A picture that lacks the metric gives no rate either."""
        if metric not in self.by_picture or rate not in self.by_picture:
            return ()
        rates, values = (self.by_picture[key][self.usable(metric, rate)] for key in (rate, metric))
        return np.where(np.isnan(values), np.nan, rates), values

    def usable(self, metric: str, rate: str) -> np.ndarray:
        """The places of those points."""
        if metric not in self.columns or rate not in self.columns:
            return np.empty(0, int)
        rates = self.columns[rate]
        keep = np.flatnonzero(np.isfinite(self.columns[metric]) & np.isfinite(rates) & (rates > 0))
        return keep[np.argsort(rates[keep], kind="stable")]


def join(name: str, parts: Sequence[Curve]) -> list[Curve]:
    """One curve through the points of several models. Conditional models give one for each realism."""
    if len({part.pictures for part in parts} - {""}) > 1:
        raise SicError(f"the results to join as {name} were scored on different pictures")
    sizes = [len(next(iter(part.columns.values()))) for part in parts]
    columns = {
        key: np.concatenate([part.columns.get(key, np.full(n, np.nan)) for part, n in zip(parts, sizes, strict=True)])
        for key in dict.fromkeys(key for part in parts for key in part.columns)
    }
    shared = set.intersection(*(set(part.by_picture) for part in parts))
    by_picture = {key: np.vstack([part.by_picture[key] for part in parts]) for key in shared}
    whole = Curve(
        name,
        columns,
        max(part.pictures for part in parts),
        in_loss=frozenset().union(*(part.in_loss for part in parts)),
        unknown=tuple(key for part in parts for key in part.unknown),
    )
    realism = np.nan_to_num(columns.get("realism", np.zeros(sum(sizes))))
    return [
        dataclasses.replace(
            whole,
            name=f"{name}, realism {value:g}" if np.ptp(realism) else name,
            columns={key: values[realism == value] for key, values in columns.items()},
            by_picture={key: values[realism == value] for key, values in by_picture.items()},
        )
        for value in np.unique(realism)
    ]


def find(path: files.PathLike) -> list[Path]:
    """The file itself, or every JSON file in a folder."""
    found = sorted(Path(path).glob("*.json")) if Path(path).is_dir() else [Path(path)]
    if not found:
        raise SicError(f"{path} holds no .json results")
    return found


def read(path: files.PathLike) -> list[Curve]:
    """Reads a JSON file, a CSV file, or every JSON file in a folder."""
    return [curve for file in find(path) for curve in _read_file(file)]


def _read_file(file: Path) -> list[Curve]:
    data = files.read_bytes(file)
    try:
        text = data.decode("utf-8-sig")
        if text.lstrip()[:1] == "{" or file.suffix.lower() == ".json":
            return [_from_json(text, file)]
        tables = spreadsheets.read(text, file.stem)
    except UnicodeDecodeError as error:
        raise SicError(f'{file} is not UTF-8 text: save it as UTF-8, in a spreadsheet as "CSV UTF-8"') from error
    except (ValueError, OverflowError, csv.Error, RecursionError) as error:
        raise SicError(f"{file} is not a result file: {error}") from error
    return [Curve(name, columns, unknown=_unknown(columns)) for name, columns in tables.items()]


def _from_json(text: str, file: Path) -> Curve:
    document = json.loads(text)
    results = document.get("results", document) if isinstance(document, dict) else None
    if not isinstance(results, dict) or not isinstance(results.get("bpp"), list):
        raise ValueError('it has no list called "bpp"')
    columns: Columns = {}
    for key, values in results.items():
        if isinstance(values, list) and all(v is None or isinstance(v, int | float) for v in values):
            if len(values) != len(results["bpp"]):
                raise ValueError(f'"{key}" has {len(values)} values for {len(results["bpp"])} rates')
            name, column = names.in_our_units(names.metric_name(key), np.array(values, float))
            columns[name] = column
        elif names.metric_name(key) in (*names.AXES, "bpp", "ms_ssim_db"):
            raise ValueError(f'"{key}" is not a list of numbers')
    in_loss, pictures = document.get("loss_metrics"), str(document.get("pictures", ""))
    by_picture = _by_picture(document.get("images"), columns) if pictures else {}
    if pictures and "ssimulacra2" in columns and "version" not in document:
        message = f"{file} has an earlier release's SSIMULACRA2, which is kept apart as the old one: run sic eval again"
        warnings.warn(message, SicWarning, stacklevel=1)
        for table in (columns, by_picture):
            if "ssimulacra2" in table:
                table["ssimulacra2_old"] = table.pop("ssimulacra2")
    return Curve(
        str(document.get("name") or file.stem),
        columns,
        pictures,
        by_picture,
        names.flattered(map(str, in_loss) if isinstance(in_loss, list) else None),
        tuple(key for key in _unknown(columns) if key not in _FACTS),
    )


def _by_picture(rows: Any, columns: Columns) -> Columns:
    """Only what averages to its column, so that a file which was edited gets no interval that is not its own."""
    found = {}
    for name in columns.keys() & {*names.AXES, *names.RATES}:
        key = names.FILE_KEYS.get(name, name)
        try:
            values = np.array([row.get(key, row.get(key + names.PSEUDO_VALUE)) for row in rows], float)
            values = values.reshape(len(columns[name]), -1)
        except (AttributeError, TypeError, ValueError):
            continue
        if np.isfinite(values).any(axis=1).all() and np.allclose(np.nanmean(values, axis=1), columns[name]):
            found[name] = values
    return found


def _unknown(columns: Columns) -> tuple[str, ...]:
    return tuple(key for key in columns if key not in names.AXES and key not in names.RATES)
