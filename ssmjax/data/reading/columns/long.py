"""Long tables, which have a row for each value: which series does each row belong to?"""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.dates import Dates, day_spacing
from ssmjax.data.files import unescape
from ssmjax.data.reading.columns.numbers import Numbers
from ssmjax.data.table import NAME_HEADINGS, cell_text

_VALUE_HEADING = re.compile(r"obs(value)?|values?|wert|valeur|valore?|v4\d+|値|数值")
KEY_HEADINGS = (*NAME_HEADINGS, "key", "serieskey", "seriescode", "idbank", "code", "ticker")
_SDMX_ENVELOPE = {"dataflow", "structure", "structureid", "structurename", "action", "lastupdate"}


class LongTable(NamedTuple):
    """The series of each row, the columns of values, and other columns of numbers.

    `has_keys` says that the names are meant to be unique, also beyond this table.
    """

    names: np.ndarray
    values: list[int]
    unused: list[int]
    has_keys: bool


def is_value_heading(heading: str) -> bool:
    """Whether a heading's keyword says only that the column holds values."""
    return bool(_VALUE_HEADING.fullmatch(heading))


def long_names(
    numbers: Numbers,
    headings: list[str],
    others: list[int],
    dates: Dates,
    date_column: int,
    chosen: list[int],
) -> LongTable | None:
    """How the columns `others` make a long table, or None if the table is wide.

    The names come from the `chosen` columns, or else from as few as tell the series apart.
    """

    @cache
    def texts(column: int) -> np.ndarray:
        codes, distinct = pd.factorize(numbers.cells[:, column], use_na_sentinel=False)
        return np.array([unescape(cell_text(cell)) for cell in distinct], dtype=object)[codes]

    by_heading = {headings[column]: column for column in others}
    periods = dates.days if day_spacing(dates.days[dates.is_day]) else dates.months
    stamps = 4 * periods + (dates.kinds == "Q") + 2 * (dates.kinds == "A")
    if "obsvalue" in by_heading and headings[date_column] == "timeperiod" and not chosen:
        # In SDMX, the dimensions are on one side of the date, and the value is on the other.
        side = -1 if by_heading["obsvalue"] < date_column else 1
        opposite = {c: texts(c) for c in others[::side] if side * c < side * date_column}
        dimensions = {headings[c]: cells for c, cells in _respelt(opposite, stamps).items()}
        if dimensions and (side > 0 or dimensions.keys() & {*_SDMX_ENVELOPE, "key"}):
            return LongTable(_sdmx_names(dimensions), [by_heading["obsvalue"]], [], True)
    size, distinct = len(stamps), _count([stamps])
    if 1 < distinct < size and not chosen:  # a number for each row names no series
        ids = [c for c in others if headings[c] == "id" and numbers.is_number[:, c].all()]
        for column in (c for c in ids if _count([texts(c)]) == size):
            others = [other for other in others if other != column]
            by_heading.pop("id", None)
    value = [column for column in others if is_value_heading(headings[column])][:1]
    if not (value or chosen or distinct < size):
        return None
    # Codes may be a mixture of letters and digits; columns of values may hold a stray word.
    is_text = numbers.is_text.sum(axis=0) > (0 if value else numbers.is_number.sum(axis=0))
    named = [by_heading[heading] for heading in KEY_HEADINGS if heading in by_heading]
    named = [column for column in named if is_text[column] or distinct < size][:1]
    rest = [column for column in others if column not in named + value]
    labels = [c for c in rest if is_text[c] and not _follows(texts(c), stamps)]
    keys = chosen or named + [c for c in labels if np.mean(texts(c) != "") > 0.5]
    numeric = [c for c in rest if c not in keys and headings[c] and not is_text[c]]
    is_whole = [not (np.nan_to_num(own, posinf=0.5) % 1).any() for own in numbers.point.T]

    key_texts = {column: texts(column) for column in keys}
    if size >= 1.5 * distinct and _count([*key_texts.values(), stamps]) < size:
        # Labels that are written only where they change, and codes that are numbers.
        spanning = chosen or sorted({*keys, *(c for c in labels if texts(c)[0])})
        key_texts = {column: _carried(texts(column)) for column in spanning}
        for column in () if chosen else numeric[: None if value else -1]:
            found = [*key_texts.values(), stamps]
            is_code = is_whole[column] and _count([texts(column)]) <= size / 2
            if is_code and _count([*found, texts(column)]) >= 1.5 * _count(found):
                key_texts[column] = texts(column)
    parts: list[np.ndarray] = []
    most = _count([*key_texts.values(), stamps])
    key_texts = _respelt(key_texts, stamps)
    for column, own in key_texts.items():
        if named and parts and not chosen and _count([*parts, stamps]) == most:
            break  # the name is enough: other columns describe the series
        if column in chosen + named or _count([*parts, own]) > _count(parts):
            parts.append(own)
    frequencies = [own for column, own in key_texts.items() if headings[column].startswith("freq")]
    if len(parts) == 1 and any(parts[0] is own for own in frequencies):
        parts = list(key_texts.values())  # a frequency alone is no name
    numeric = [column for column in numeric if column not in key_texts]
    if not parts or not (value or numeric):
        return None
    if not chosen and distinct == size == _count(parts) > 1:
        return None
    # Whole numbers that never change within a series are its codes.
    codes = [c for c in numeric if is_whole[c] and _count([*parts, texts(c)]) == _count(parts)]
    varying = [column for column in numeric if column not in codes]
    unused = [c for c in varying if value and _count([texts(c)]) > 1]
    unused = [column for column in unused if not _follows(texts(column), stamps)]
    return LongTable(_join(parts, "_"), value or varying or numeric, unused, bool(named))


def _follows(labels: np.ndarray, stamps: np.ndarray) -> bool:
    """Whether labels only name the date again, in words that we cannot read."""
    dates = _count([stamps])
    return len(stamps) > dates == _count([labels, stamps]) and _count([labels]) > dates / 2


def _respelt(labels: dict[int, np.ndarray], stamps: np.ndarray) -> dict[int, np.ndarray]:
    """Columns of labels in one spelling each, unless a date would then have two values."""
    for column, own in labels.items():
        alike = labels | {column: _in_one_spelling(own)}
        if alike[column] is not own:
            before, after = (_count([*each.values(), stamps]) for each in (labels, alike))
            labels = alike if before == after else labels
    return labels


def plain_label(label: str) -> str:
    """A label without what a slip changes: its case, its width and a closing full stop."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _in_one_spelling(labels: np.ndarray) -> np.ndarray:
    """Labels as they are most often typed, where they differ only in case or a full stop."""
    codes, distinct = pd.factorize(labels)
    forms = list(map(plain_label, distinct))
    usual = {forms[i]: distinct[i] for i in np.argsort(np.bincount(codes), kind="stable")}
    if len(usual) == len(distinct):
        return labels
    return np.array([usual[form] for form in forms], dtype=object)[codes]


def _carried(labels: np.ndarray) -> np.ndarray:
    """Labels with each empty one replaced by the last that is written."""
    return labels[np.maximum.accumulate(np.where(labels != "", np.arange(len(labels)), 0))]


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
    return int(_groups(parts).max(initial=0)) + 1 if parts else 1


def _groups(parts: list[np.ndarray]) -> np.ndarray:
    """A number for each row, from 0, that is the same for rows with the same cells."""
    groups = np.zeros(len(parts[0]), dtype=np.int64)
    for part in parts:
        codes, distinct = pd.factorize(part)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return groups


def _join(parts: list[np.ndarray], joint: str) -> np.ndarray:
    _, first, groups = np.unique(_groups(parts), return_index=True, return_inverse=True)
    names = [joint.join(filter(None, (part[row] for part in parts))) for row in first]
    return np.array(names, dtype=object)[groups]
