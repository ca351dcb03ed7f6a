"""Tables of releases: a row for each value, with its date and the day on which it came out."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.dates import Dates, read_dates
from ssmjax.data.files import unescape
from ssmjax.data.frames import DATE_HEADINGS, check_size
from ssmjax.data.reading.columns.claims import SAMPLE, TITLES, heading_of
from ssmjax.data.reading.columns.codes import without_codes, without_words
from ssmjax.data.reading.columns.extraction import ANNOTATION, Column
from ssmjax.data.reading.columns.long import KEY_HEADINGS, is_value_heading
from ssmjax.data.reading.columns.numbers import MISSING, Numbers, is_number
from ssmjax.data.reading.columns.pieces import is_dated
from ssmjax.data.reading.revisions.history import NEVER, History, labelled, last_days
from ssmjax.data.reading.sheets.containers import file_bytes, stem
from ssmjax.data.reading.sheets.delimited import plain_body
from ssmjax.data.reading.sheets.sheet import Options, Sheet, check_cells
from ssmjax.data.table import cell_text
from ssmjax.data.text import keyword, quote
from ssmjax.errors import InputError

_DATES = DATE_HEADINGS | {"periodstartdate", "observation"}
_RELEASED = {
    *("released", "release", "releasedate", "releaseday", "releasedon", "vintage", "vintagedate"),
    *("realtimestart", "realtimestartdate", "published", "publication", "publicationdate"),
    *("pubdate", "asof", "asofdate", "edition", "validfrom"),
}
_ENDS = {"realtimeend", "realtimeenddate", "validto", "validuntil"}
_STAGE = re.compile("estimate|stage|revision|release|vintage|round|type")  # as in first or final


class _Roles(NamedTuple):
    """Which columns hold the dates, the days of release and, if any, the last days in force."""

    date: int
    released: int
    end: int | None

    @classmethod
    def of(cls, header: Sequence[object]) -> "_Roles | None":
        headings = list(map(heading_of, header))
        date, released, end = (
            next((column for column, heading in enumerate(headings) if heading in known), None)
            for known in (_DATES, _RELEASED, _ENDS)
        )
        return None if date is None or released is None else cls(date, released, end)


def release_table(sheet: Sheet, options: Options, is_expected: bool) -> list[History]:
    """The histories in a sheet that is a table of releases. Otherwise none.

    Unless one `is_expected`, days of release beside values that are never revised are only a note.
    """
    for row, header in enumerate(sheet.cells[:-1][:TITLES, :TITLES]):
        if roles := _Roles.of(header):
            below = np.arange(row + 1, len(sheet.cells))
            below = below[(sheet.cells[below] != "").sum(axis=1) > 1]  # less any footnotes
            body = pd.DataFrame(without_words(sheet, options).cells[below], dtype=object)
            if not (is_expected or _shows_revisions(sheet.cells[row], body, roles)):
                return []
            _check_widths(sheet, row, below, roles)
            head = replace(sheet, cells=sheet.cells[row : row + 1], rows=sheet.rows[below])
            return _histories(head, body, roles, options)
    return []


def _shows_revisions(header: np.ndarray, body: pd.DataFrame, roles: _Roles) -> bool:
    """Whether only the days of release tell some rows apart, or the headings are ALFRED's."""
    if body.empty or is_dated(body[roles.released].to_numpy()).mean() < 0.5:
        return False
    headings = list(map(keyword, header))
    known = [roles.date] + [
        column
        for column, heading in enumerate(headings)
        if column not in roles
        and not (_STAGE.search(heading) or ANNOTATION.fullmatch(heading))
        and (heading in KEY_HEADINGS or not any(map(is_number, body[column][:SAMPLE])))
    ]
    repeats = body.duplicated(known).sum()
    is_revised = repeats > 2 * body.duplicated([*known, roles.released]).sum()
    return bool(is_revised) or headings[roles.released] == "realtimestartdate"


def _check_widths(sheet: Sheet, header: int, rows: np.ndarray, roles: _Roles) -> None:
    """A lost value would pass for a withdrawn one. Only an open end may be left off a row."""
    if sheet.widths is None:
        return
    last = np.flatnonzero(sheet.cells[header] != "")[-1]
    is_short = sheet.widths[rows] < sheet.columns[last] - (roles.end == last)
    is_long = (sheet.cells[rows, last + 1 :] != "").any(axis=1)
    for i in np.flatnonzero(is_short | is_long)[:1]:
        raise InputError(
            f"{sheet.source}, row {sheet.rows[rows[i]]} has {'fewer' if is_short[i] else 'more'} "
            "cells than the header. Correct its separators, or download the file again."
        )


def plain_release_table(path: Path, options: Options) -> list[History]:
    """The same for a plain CSV file, without an object for each of its many cells.

    Anything unusual gives none, and is left to `release_table`.
    """
    if options.encoding or options.decimal == "," or str in map(type, options.codes):
        return []
    data = file_bytes(path)
    header = data[:4096].partition(b"\n")[0].decode("utf-8-sig", "replace").strip().split(",")
    if not (roles := _Roles.of(header)) or b"\0" in data:
        return []
    head = Sheet.of(str(path), stem(path), [[name.strip('"') for name in header]], separator=",")
    check_cells(data.count(b","), head.source)
    texts = [c for c, name in enumerate(header) if c in roles or keyword(name) in KEY_HEADINGS]
    body = plain_body(data, len(header), texts)
    if body is None or head.cells.size != len(header):
        return []
    del data
    return _histories(replace(head, rows=np.arange(2, len(body) + 2)), body, roles, options)


def _histories(head: Sheet, body: pd.DataFrame, roles: _Roles, options: Options) -> list[History]:
    """`head` has the header as its cells, and the numbers that the body's rows have in the file."""
    if body.empty:
        return []
    header = [unescape(cell_text(cell)) for cell in head.cells[0]]
    keys, values = _keys_and_values(head, body, roles, options)
    if not values:
        return []

    def dates(column: int, is_open: Callable[[str], bool] = lambda _: False) -> tuple:
        """The distinct dates of a column, and which each row has: -1 if it is open."""
        codes, cells = pd.factorize(body[column])
        kept = np.flatnonzero([not is_open(cell_text(cell)) for cell in cells])
        codes = pd.Index(kept).get_indexer(codes).astype(np.int32)
        found = read_dates(
            [cell.strip() if isinstance(cell, str) else cell for cell in cells[kept]],
            lambda i: head.where(int(np.argmax(codes == i)), column),
            options.dayfirst,
        )
        return found, codes

    periods, period = dates(roles.date)
    days, day = dates(roles.released)
    released, ends = last_days(days)[day], None
    if roles.end is not None:
        days, day = dates(roles.end, lambda text: text.casefold() in MISSING or "9999" in text)
        ends = np.append(last_days(days) + 1, NEVER)[day]
    groups = _groups(body, keys, head)
    check_size(0, len(groups) * len(values), head.source)
    columns = []
    for column, own in values.items():
        for key, rows in groups.items():
            is_named = len(values) > 1 or not (key or is_value_heading(keyword(header[column])))
            name = "_".join(filter(None, [header[column] * is_named, key]))
            columns.append(_column(name, periods.take(period[rows]), own[rows], head, rows, column))
    histories = (
        _history(series, released[rows], None if ends is None else ends[rows])
        for series, rows in zip(without_codes(columns, options), cycle(groups.values()))
    )
    return [labelled(history, head, options) for history in histories]


def _column(
    name: str, dates: Dates, values: np.ndarray, head: Sheet, rows: np.ndarray, column: int
) -> Column:
    return Column(name, dates, values, lambda i: head.where(rows[i], column), {})


def _keys_and_values(
    head: Sheet, body: pd.DataFrame, roles: _Roles, options: Options
) -> tuple[list[int], dict[int, np.ndarray]]:
    """The columns that name the series, and the numbers in those that hold values."""
    headings = {c: keyword(cell) for c, cell in enumerate(head.cells[0]) if c not in roles}
    headings = {c: h for c, h in headings.items() if h and not ANNOTATION.fullmatch(h)}
    chosen = head.chosen(replace(options, name_row=None))[1]
    keys = chosen or [c for key in KEY_HEADINGS for c in headings if headings[c] == key][:1]
    others = [column for column in headings if column not in keys]
    stated = [column for column in others if is_value_heading(headings[column])][:1]
    values, labels = {}, []
    for column in others:
        cells = body[column]
        if cells.dtype.kind in "fiu" and not np.isinf(cells).any():
            values[column] = cells.to_numpy(dtype=float)
            continue
        numbers = Numbers(cells.astype(object).fillna("").to_numpy()[:, None])
        if column not in stated and numbers.is_text.sum() > numbers.is_number.sum():
            labels += [column] if cells.nunique() > 1 else []
        elif column in stated or not stated:
            where = partial(_place, head, column)
            values[column] = numbers.values([0], options.decimal, head.separator, where)[:, 0]
    for label in () if chosen else labels:  # as few as tell the series apart
        known = [roles.date, roles.released, *keys]
        is_name = not keys and not _STAGE.search(headings[label])
        if is_name or body.duplicated(known).sum() > body.duplicated([*known, label]).sum():
            keys = [*keys, label]
    return keys, {column: values[column] for column in stated or values}


def _place(head: Sheet, column: int, row: int, _: int) -> str:
    return head.where(row, column)


def _groups(body: pd.DataFrame, keys: list[int], head: Sheet) -> dict[str, np.ndarray]:
    """The rows of each series."""
    if not keys:
        return {"": np.arange(len(body))}
    groups: dict[str, np.ndarray] = {}
    found = body.groupby(keys, sort=False, observed=True, dropna=False).indices
    for cells, rows in sorted(found.items(), key=lambda item: item[1][0]):
        parts = cells if isinstance(cells, tuple) else [cells]
        if not (name := "_".join(filter(None, (unescape(cell_text(part)) for part in parts)))):
            raise InputError(
                f"{head.where(rows[0], keys[0])}: this row names no series. Fill in the name in "
                "every row."
            )
        groups[name] = np.concatenate([groups.get(name, rows[:0]), rows]).astype(np.int32)
    return groups


def _history(column: Column, released: np.ndarray, ends: np.ndarray | None) -> History:
    if ends is not None:
        for i in np.flatnonzero(ends <= released)[:1]:
            raise InputError(
                f"{column.where(i)}: this value of {quote(column.name)} ends before its release. "
                "Correct one of the two days."
            )
        # Values that end together, after the last release, end only because the download does.
        is_cut = (ends == ends.max()) & (ends > released.max())
        return History.of(column, released, np.where(is_cut, NEVER, ends))
    history = History.of(column, released)
    if not _lists_whole_vintages(history):
        return history
    following = np.append(history.days, NEVER)[np.searchsorted(history.days, released, "right")]
    return History.of(column, released, following)


def _lists_whole_vintages(history: History) -> bool:
    """Whether each day repeats what did not change, so that a value that it lacks was withdrawn."""
    column, days = history.column, history.days
    vintage = np.searchsorted(days, history.released)
    order = np.lexsort((vintage, column.dates.days))
    is_first = np.diff(column.dates.days[order], prepend=np.iinfo(np.int32).min) != 0
    known = np.cumsum(np.bincount(vintage[order][is_first], minlength=len(days)))
    if len(days) < 2 or np.median((np.bincount(vintage) / known)[1:]) <= 0.5:
        return False
    is_kept = ~is_first[1:] & (np.diff(vintage[order]) == 1)
    repeats = (is_kept & (np.diff(column.values[order]) == 0)).sum()
    return bool(repeats > (vintage < len(days) - 1).sum() - is_kept.sum())
