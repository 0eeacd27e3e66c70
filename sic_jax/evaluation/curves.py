"""Rate-quality curves, and the files that hold them: our results, CompressAI's, and CSV."""

import csv
import dataclasses
import io
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sic_jax import files
from sic_jax.errors import SicError


class Axis(NamedTuple):
    label: str
    higher_is_better: bool


AXES = {
    "psnr": Axis("PSNR (dB)", True),
    "ms_ssim": Axis("MS-SSIM", True),
    "lpips": Axis("LPIPS", False),
    "lpips_vgg": Axis("LPIPS (VGG)", False),
    "dists": Axis("DISTS", False),
    "fid": Axis("FID", False),
    "kid": Axis("KID", False),
    "mse": Axis("MSE", False),
    "accuracy": Axis("Accuracy", True),
    "miou": Axis("mIoU", True),
    "frechet": Axis("Fréchet distance, judge's features", False),
    "class_frechet": Axis("Per-class Fréchet distance, judge's features", False),
}
# The names that CompressAI's files and tools use.
FILE_KEYS = {"psnr": "psnr-rgb", "ms_ssim": "ms-ssim-rgb"}


def label(metric: str) -> str:
    return AXES[metric].label if metric in AXES else metric


def metric_name(key: str) -> str:
    """Our name for a column or key in any of the formats."""
    return key.strip().lower().replace("-", "_").removesuffix("_rgb")


@dataclasses.dataclass(frozen=True)
class Curve:
    """Columns of equal length, one of them "bpp". NaN marks a missing value."""

    name: str
    columns: dict[str, np.ndarray]
    pictures: str = ""  # Identifies the scored pictures, if the file says.

    def points(self, metric: str) -> tuple[np.ndarray, np.ndarray]:
        """The rates and values of the points that have both, by rising rate."""
        rate = self.columns["bpp"]
        value = self.columns.get(metric, np.full_like(rate, np.nan))
        keep = np.flatnonzero(np.isfinite(value) & np.isfinite(rate) & (rate > 0))
        keep = keep[np.argsort(rate[keep], kind="stable")]
        return rate[keep], value[keep]


def read(path: files.PathLike) -> list[Curve]:
    """Reads a JSON file, a CSV file, or every JSON file in a folder."""
    file = Path(path)
    if file.is_dir():
        found = sorted(file.glob("*.json"))
        if not found:
            raise SicError(f"{path} holds no .json results")
        return [curve for each in found for curve in read(each)]
    data = files.read_bytes(file)
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return [_from_json(text, file.stem)] if text.lstrip()[:1] in ("{", "[") else _from_csv(text, file.stem)
    except UnicodeDecodeError as error:
        raise SicError(f"{path} is not UTF-8 or UTF-16 text") from error
    except (ValueError, OverflowError, csv.Error, RecursionError) as error:
        raise SicError(f"{path} is not a result file: {error}") from error


def _from_json(text: str, default_name: str) -> Curve:
    document = json.loads(text)
    results = document.get("results", document) if isinstance(document, dict) else None
    if not isinstance(results, dict) or not isinstance(results.get("bpp"), list):
        raise ValueError('it has no list called "bpp"')
    columns = {}
    for key, values in results.items():
        if isinstance(values, list) and all(v is None or isinstance(v, int | float) for v in values):
            if len(values) != len(results["bpp"]):
                raise ValueError(f'"{key}" has {len(values)} values for {len(results["bpp"])} rates')
            columns[metric_name(key)] = np.array(values, float)
        elif metric_name(key) in (*AXES, "bpp"):
            raise ValueError(f'"{key}" is not a list of numbers')
    return Curve(str(document.get("name") or default_name), columns, str(document.get("pictures", "")))


def _from_csv(text: str, default_name: str) -> list[Curve]:
    """A row per point. The `method` column, if there is one, names its curve."""
    text = text.lstrip("\r\n")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    header = [metric_name(key) for key in next(reader, [])]
    if "bpp" not in header:
        raise ValueError('its first line has no column called "bpp"')
    groups: dict[str, list[dict[str, float]]] = {}
    for cells in reader:
        if not "".join(cells).strip():
            continue
        if "".join(cells[len(header) :]).strip():
            raise ValueError(f"line {reader.line_num} has more cells than the header")
        row: dict[str, Any] = dict(zip(header, map(str.strip, cells), strict=False))
        point = {key: _number(row.get(key, ""), key, reader.line_num) for key in header}
        groups.setdefault(row.get("method") or default_name, []).append(point)
    if not groups:
        raise ValueError("it has no rows")
    return [Curve(name, {key: np.array([p[key] for p in points]) for key in header}) for name, points in groups.items()]


def _number(cell: str, column: str, line: int) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        if column in (*AXES, "bpp"):
            raise ValueError(f"line {line}: {column} is {cell!r}, not a number with a decimal point") from None
        return math.nan
