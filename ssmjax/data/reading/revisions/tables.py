"""Tables of releases: a row for each value, with its date and the day on which it came out."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

from ssmjax.data.dates import Dates, read_dates
from ssmjax.data.files import unescape
from ssmjax.data.frames import check_size
from ssmjax.data.reading.columns.claims import TITLES
from ssmjax.data.reading.columns.codes import without_codes, without_words
from ssmjax.data.reading.columns.extraction import Column
from ssmjax.data.reading.columns.long import KEY_HEADINGS, is_value_heading
from ssmjax.data.reading.columns.numbers import MISSING, is_number
from ssmjax.data.reading.columns.pieces import is_dated
from ssmjax.data.reading.revisions.history import NEVER, History, labelled, last_days
from ssmjax.data.reading.revisions.roles import (
    Roles,
    keys_and_values,
    rows_by_series,
    shows_revisions,
)
from ssmjax.data.reading.sheets.containers import file_bytes, stem
from ssmjax.data.reading.sheets.delimited import plain_body
from ssmjax.data.reading.sheets.sheet import Options, Sheet, check_cells
from ssmjax.data.table import cell_text
from ssmjax.data.text import keyword
from ssmjax.errors import InputError


def release_table(sheet: Sheet, options: Options, is_expected: bool) -> list[History]:
    """The histories in a sheet that is a table of releases. Otherwise none.

    Unless one `is_expected`, days of release beside values that are never revised are only a note.
    """
    for row, header in enumerate(sheet.cells[:-1][:TITLES, :TITLES]):
        if roles := Roles.of(header):
            below = _data_rows(sheet, row, roles)
            body = pd.DataFrame(without_words(sheet, options).cells[below], dtype=object)
            if not (is_expected or shows_revisions(sheet.cells[row], body, roles)):
                return []
            _check_widths(sheet, row, below, roles)
            head = replace(sheet, cells=sheet.cells[row : row + 1], rows=sheet.rows[below])
            return _histories(head, body, roles, options)
    return []


def _data_rows(sheet: Sheet, header: int, roles: Roles) -> np.ndarray:
    """The rows below the header, less units, footnotes and a closing total."""
    cells = sheet.cells[header + 1 :]
    is_kept = is_dated(cells[:, roles.date]) | is_dated(cells[:, roles.released])
    for row in np.flatnonzero(~is_kept[: np.flatnonzero(is_kept).max(initial=0)]):
        is_kept[row] = any(map(is_number, cells[row]))  # to be refused for its dates
    return header + 1 + np.flatnonzero(is_kept)


def _check_widths(sheet: Sheet, header: int, rows: np.ndarray, roles: Roles) -> None:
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
    if not (roles := Roles.of(header)) or b"\0" in data:
        return []
    head = Sheet.of(str(path), stem(path), [[name.strip('"') for name in header]], separator=",")
    check_cells(data.count(b","), head.source)
    texts = [c for c, name in enumerate(header) if c in roles or keyword(name) in KEY_HEADINGS]
    body = plain_body(data, len(header), texts)
    if body is None or head.cells.size != len(header):
        return []
    if "" in body[roles.date].cat.categories:
        return []
    del data
    return _histories(replace(head, rows=np.arange(2, len(body) + 2)), body, roles, options)


def _histories(head: Sheet, body: pd.DataFrame, roles: Roles, options: Options) -> list[History]:
    """`head` has the header as its cells, and the numbers that the body's rows have in the file."""
    if body.empty:
        return []
    header = [unescape(cell_text(cell)) for cell in head.cells[0]]
    keys, values = keys_and_values(head, body, roles, options)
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
    groups = rows_by_series(body, keys, head, roles)
    check_size(0, len(groups) * len(values), head.source)
    columns = []
    for column, own in values.items():
        for key, rows in groups.items():
            is_named = len(values) > 1 or not (key or is_value_heading(keyword(header[column])))
            name = "_".join(filter(None, [header[column] * is_named, key]))
            columns.append(_column(name, periods.take(period[rows]), own[rows], head, rows, column))
    histories = (
        History.from_rows(series, released[rows], None if ends is None else ends[rows])
        for series, rows in zip(without_codes(columns, options), cycle(groups.values()))
    )
    return [labelled(history, head, options) for history in histories]


def _column(
    name: str, dates: Dates, values: np.ndarray, head: Sheet, rows: np.ndarray, column: int
) -> Column:
    return Column(name, dates, values, lambda i: head.where(rows[i], column), {})
