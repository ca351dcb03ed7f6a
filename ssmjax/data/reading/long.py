"""Long tables, which have a row for each value: which series does each row belong to?"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from ssmjax.data.dates import Dates
from ssmjax.data.files import unescape
from ssmjax.data.reading.numbers import Numbers
from ssmjax.data.table import NAME_HEADINGS, cell_text

_VALUE_HEADINGS = {"obsvalue", "value", "values", "wert", "valeur", "valor", "valore", "obs"}
_KEY_HEADINGS = (*NAME_HEADINGS, "key", "serieskey", "seriescode", "idbank", "code", "ticker")
_SDMX_ENVELOPE = {"dataflow", "structure", "structureid", "structurename", "action", "lastupdate"}


class LongTable(NamedTuple):
    """The series of each row, the columns of values, and other columns of numbers."""

    names: np.ndarray
    values: list[int]
    unused: list[int]


def long_names(
    numbers: Numbers, headings: list[str], others: list[int], dates: Dates, date_column: int
) -> LongTable | None:
    """How the columns `others` make a long table, or None if the table is wide."""
    body = numbers.cells

    @cache
    def texts(column: int) -> np.ndarray:
        known = {cell: unescape(cell_text(cell)) for cell in set(body[:, column])}
        return np.array([known[cell] for cell in body[:, column]], dtype=object)

    by_heading = {headings[column]: column for column in others}
    if "obsvalue" in by_heading and headings[date_column] == "timeperiod":
        dimensions = {headings[c]: texts(c) for c in others if c < date_column}
        if dimensions:
            return LongTable(_sdmx_names(dimensions), [by_heading["obsvalue"]], [])
    stamps = np.char.add(dates.months.astype(str), dates.kinds)
    repeats = len(set(stamps)) < len(stamps)
    value = [column for column in others if headings[column] in _VALUE_HEADINGS][:1]
    if not (value or repeats):
        return None
    # Codes may be a mixture of letters and digits; columns of values may hold a stray word.
    is_text = numbers.is_text.sum(axis=0) > (0 if value else numbers.is_number.sum(axis=0))
    named = [by_heading[heading] for heading in _KEY_HEADINGS if heading in by_heading]
    named = [column for column in named if is_text[column] or repeats][:1]
    keys = named + [
        column
        for column in others
        if is_text[column] and column not in named + value and np.mean(texts(column) != "") > 0.5
    ]
    numeric = [c for c in others if c not in keys and headings[c] and not is_text[c]]
    parts: list[np.ndarray] = []
    for column in keys:
        if named and parts and _count([*parts, stamps]) == _count([*map(texts, keys), stamps]):
            break  # the name is enough: other columns describe the series
        if column in named or _count([*parts, texts(column)]) > _count(parts):
            parts.append(texts(column))
    if not parts or not (value or numeric) or (not repeats and _count(parts) == len(body) > 1):
        return None
    unused = [c for c in numeric if value and c not in value and _count([texts(c)]) > 1]
    return LongTable(_join(parts, "_"), value or numeric, unused)


def _sdmx_names(columns: dict[str, np.ndarray]) -> np.ndarray:
    """The series key, as in M.MCBY.AT. In a file of labels, the data set and what varies."""
    if "key" in columns:
        return columns["key"]
    dimensions = [
        np.array([re.sub(r"^([\w-]+):.*", r"\1", cell) for cell in cells], dtype=object)
        for heading, cells in columns.items()
        if heading not in _SDMX_ENVELOPE and any(cells)
    ]
    if dimensions and not any(" " in cell for cells in dimensions for cell in set(cells)):
        return _join(dimensions, ".")
    flow = columns.get("dataflow", columns.get("structureid", [""]))[0]
    data_set = re.sub(r"^\w+:|\(.*", "", flow) or "series"
    parts = [np.full_like(next(iter(columns.values())), data_set)]
    for cells in dimensions:
        if _count([*parts, cells]) > _count(parts):
            parts.append(cells)
    return _join(parts, ".")


def _count(parts: list[np.ndarray]) -> int:
    """How many series these columns tell apart."""
    return len(set(zip(*parts, strict=True))) or 1


def _join(parts: list[np.ndarray], joint: str) -> np.ndarray:
    return np.array([joint.join(filter(None, row)) for row in zip(*parts, strict=True)], object)
