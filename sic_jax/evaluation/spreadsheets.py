"""Reads tables of points as people type them and as spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator

import numpy as np

from sic_jax.errors import SicWarning
from sic_jax.evaluation.names import AXES, RATES, in_our_units, metric_name

Columns = dict[str, np.ndarray]
_Row = tuple[int, list[str]]  # A line's number, and its cells.

_NAME_COLUMNS = ("method", "codec", "curve", "model", "name")
_SUMMARIES = ("total", "sum", "average", "mean")
_MISSING = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
# A number whose one kind of mark could as well group its thousands.
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?")


def read(text: str, default_name: str) -> dict[str, Columns]:
    """Each curve's columns of numbers, from a row for each point. Raises a `ValueError` with the cause."""
    titles, rows = _table(text)
    keys = [metric_name(title) or f"column {number}" for number, title in enumerate(titles, 1)]
    naming = next((keys.index(key) for key in _NAME_COLUMNS if key in keys), None)
    if naming is None and not any(_NUMBER.fullmatch(_plain(cells[0])) for _, cells in rows) and not _is_known(keys[0]):
        naming = 0
    marks = {_decimal_mark(_plain(cell)) for _, cells in rows for i, cell in enumerate(cells) if i != naming}
    names = [default_name] * len(rows) if naming is None else _names([cells[naming] for _, cells in rows], default_name)
    curves: dict[str, Columns] = {name: {} for name in names}
    for index, (key, title) in enumerate(zip(keys, titles, strict=True)):
        if index == naming:
            continue
        values = np.array([_number(cells[index], key, marks, line) for line, cells in rows])
        if "%" in title and not any("%" in cells[index] for _, cells in rows):
            values /= 100
        if np.isnan(values).all() and key not in RATES:
            continue
        for name, columns in curves.items():
            ours, own = in_our_units(key, values[np.equal(names, name)])
            earlier = columns.get(ours, own)
            if not (np.isclose(earlier, own, rtol=1e-3) | np.isnan(earlier + own)).all():
                raise ValueError(f"two columns with different values both stand for {ours}; rename or remove {title!r}")
            columns[ours] = np.where(np.isnan(earlier), own, earlier)
    return curves


def _table(text: str) -> tuple[list[str], list[_Row]]:
    """The header is the first line with a cell that names a rate. Titles above it and notes below are left out."""
    declared = re.match(r'\s*"?sep=([^\r\n])', text, re.IGNORECASE)
    headers = []
    for delimiter in declared[1] if declared else ",;\t|":
        rows = list(_rows(text, delimiter))
        for index, (line, cells) in enumerate(rows):
            if sum(map(bool, cells)) > 1 and RATES.keys() & set(map(metric_name, cells)):
                headers.append((line, -len(cells), cells, rows[index + 1 :]))
                break
    if not headers:
        raise ValueError('it has no column called "bpp" beside others')
    _, _, header, rows = min(headers)
    titles = header
    if len(rows) > 1 and not re.search(r"\d", "".join(rows[0][1])):  # A row of units.
        both = [f"{title} ({unit})" for title, unit in zip(titles, rows.pop(0)[1] + [""] * len(titles), strict=False)]
        titles = [each if _is_known(metric_name(each)) else title for each, title in zip(both, titles, strict=True)]
    kept: list[_Row] = []
    for line, cells in rows:
        if any(cells[len(titles) :]):
            raise ValueError(f"line {line} has more cells than the header")
        cells = (cells + [""] * len(titles))[: len(titles)]
        is_note = sum(map(bool, cells)) == 1 and not _NUMBER.fullmatch(_plain("".join(cells)))
        if cells[0].lower().rstrip(":") in _SUMMARIES and line == rows[-1][0] and kept and cells[0] != kept[-1][1][0]:
            _warn(f"the last row, {cells[0]}, was left out as a summary")
        elif cells != header and not is_note:
            kept.append((line, cells))
    if not kept:
        raise ValueError("it has no rows")
    return titles, kept


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [unicodedata.normalize("NFC", re.sub("[\0\x1a\ufeff]", "", cell)).strip() for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _names(cells: list[str], default_name: str) -> list[str]:
    """Merged cells are saved as one name, and then empty cells."""
    names = [cells[0] or default_name]
    for cell in cells[1:]:
        names.append(cell or names[-1])
    if continued := [name for name, cell in zip(names, cells, strict=True) if not cell and name != default_name]:
        _warn(f"rows with no name were taken as part of the curve above them, such as {continued[0]}")
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            raise ValueError(f"{first!r} and {name!r} may be one curve or two; spell them alike, or rename one")
    return names


def _plain(cell: str) -> str:
    """Without a unit, and without spaces and apostrophes, which only group digits or mark a cell as text."""
    return re.sub(r"""[\s'’"=]|(%|db|bpp)$""", "", unicodedata.normalize("NFKC", cell).lower().replace("−", "-"))


def _decimal_mark(number: str) -> str:
    """The mark, if the number leaves no doubt about it."""
    if not _NUMBER.fullmatch(number) or any(pattern.fullmatch(number) for pattern in _GROUPED.values()):
        return ""
    return re.sub(r"[^.,]", "", number)[-1:]


def _number(cell: str, column: str, marks: set[str], line: int) -> float:
    """`marks` are the decimal marks that the file's other numbers show."""
    number, where = _plain(cell), f"line {line}: {column} is {cell!r}"
    mark = _decimal_mark(number)
    if doubtful := next((each for each, pattern in _GROUPED.items() if pattern.fullmatch(number)), ""):
        other = "." if doubtful == "," else ","
        is_count = column != "bpp" and (column in RATES or not _is_known(column))
        if number.count(doubtful) > 1 or (is_count and other in marks and doubtful not in marks):
            mark = other
        elif doubtful in marks or (doubtful == "." and other not in marks):
            mark = doubtful
        elif _is_known(column):
            raise ValueError(f"{where}, whose mark may be decimal or for thousands; write all numbers like 1234.5")
    if mark:
        whole, _, fraction = number.partition(mark)
        number = (
            re.sub("[.,]", "", whole) if any(p.fullmatch(whole) for p in _GROUPED.values()) else whole
        ) + f".{fraction}"
    try:
        return math.nan if cell.lower() in _MISSING else float(number) / (100 if cell.endswith("%") else 1)
    except ValueError:
        if _is_known(column):
            raise ValueError(f"{where}, not a number") from None
        return math.nan


def _is_known(column: str) -> bool:
    return column in (*AXES, *RATES, "ms_ssim_db")


def _warn(message: str) -> None:
    warnings.warn(message, SicWarning, stacklevel=1)
