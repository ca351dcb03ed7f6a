"""Dates that are written in pieces, or only where they change."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from ssmjax.data.reading.columns.numbers import is_number
from ssmjax.data.reading.sheets.sheet import Sheet
from ssmjax.data.spelling import CERTAIN, readings
from ssmjax.data.table import NAME_HEADINGS, cell_text
from ssmjax.data.text import fold, keyword, quote
from ssmjax.errors import InputError

_YEARS = {"year", "jahr", "annee", "anno", "ano", "年"}
_MONTHS = {"month", "monat", "mois", "mese", "mes", "月"}
_QUARTERS = {"quarter", "qtr", "quartal", "trimestre"}
_WEEKS = {"week", "woche", "kw", "kalenderwoche", "semaine", "settimana", "semana"}
_DAYS = {"day", "tag", "jour", "giorno", "dia", "日"}
CALENDAR_HEADINGS = _YEARS | _MONTHS | _QUARTERS | _WEEKS | _DAYS
_WHOLE_YEAR = _YEARS | {"annual", "total", "average", "m13", "q05"}
_SAMPLE = 300
_BESIDE = 40  # columns that are searched for the other pieces


def is_dated(cells: np.ndarray) -> np.ndarray:
    """Which cells could be dates."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.array([bool(readings(cell)) for cell in distinct], dtype=bool)[codes]


def part_of_year(cell: object, heading: str = "") -> str | None:
    """What to write after a year for a cell such as "March", "Q1", "MONAT03" or a plain 3."""
    text = re.sub("^monat", "m", re.sub(r"^quart(?=\d)", "q", fold(cell_text(cell))))
    if text.isdigit():
        if heading in _WEEKS:
            return f"w{text}"
        if heading not in _MONTHS | _QUARTERS:
            return None
        text = ("m" if heading in _MONTHS else "q") + text
    stamp = readings(f"2000 {text}").get(CERTAIN) if re.search(r"[^\W\d]|\d-", text) else None
    return text if stamp and stamp.kind in "MQ" and stamp.year == 2000 else None


def join_pieces(sheet: Sheet, column: int) -> Sheet | None:
    """The sheet with whole dates in `column`, if its years have months or quarters to join.

    These are in another column, or else under their year, as in 2020 Q1, Q2, Q3.
    """
    own = sheet.cells[:, column]
    dated = np.flatnonzero(is_dated(own[:_SAMPLE]))
    if not len(dated):
        return None
    start = dated[0] if len(dated) == 1 or _is_year(own[dated[0]]) else dated[1]
    headings = [_heading(cells) for cells in sheet.cells[:start, :_BESIDE].T]
    beside = []
    if all(_is_year(own[row]) for row in dated[dated >= start]):
        beside = [c for c, h in enumerate(headings) if _has_parts(sheet.cells[start:, c], h)]
    if not beside:
        start = dated[0]
        if not any(not readings(cell) and part_of_year(cell) for cell in set(own[start:])):
            return None
    # Of a quarter and a month, the month.
    other = max(beside, key=lambda c: len(set(sheet.cells[start:, c])), default=column)
    cells = sheet.cells.copy()
    cells[start:, column] = _joined(sheet, start, column, other, headings[other] if beside else "")
    for day in (c for c, heading in enumerate(headings) if beside and heading in _DAYS):
        for row in start + np.flatnonzero(cells[start:, day] != ""):
            if stamp := readings(cells[row, column]).get(CERTAIN):
                cells[row, column] = f"{stamp.year}-{stamp.month}-{cell_text(cells[row, day])}"
    cells[:, [c for c in beside if c != column]] = ""
    return replace(sheet, cells=cells)


def _heading(above: np.ndarray) -> str:
    return next((keyword(cell) for cell in above[::-1] if cell != ""), "")


def _is_year(cell: object) -> bool:
    stamp = readings(cell).get(CERTAIN)
    return stamp is not None and stamp.kind == "A"


def _has_parts(cells: np.ndarray, heading: str) -> bool:
    """Whether most of a column is months or quarters. Series may be named M1, M2 and M3."""
    cells = cells[cells != ""]
    sample = cells[:: 1 + len(cells) // _SAMPLE]
    parts = {cell for cell in set(sample) if part_of_year(cell, heading)}
    return heading not in NAME_HEADINGS and sum(c in parts for c in sample) > len(sample) / 2


def _joined(sheet: Sheet, start: int, column: int, other: int, heading: str) -> list[object]:
    """The dates from row `start` on. A year holds until the next, as long as time runs one way."""
    part_of = cache(lambda cell: part_of_year(cell, heading))
    dates: list[object] = []
    year, months = "", []
    for row, (own, piece) in enumerate(sheet.cells[start:, [column, other]], start):
        if stamp := readings(own).get(CERTAIN):
            year, months = str(stamp.year), [stamp.month] * (stamp.kind != "A")
        elif other != column and own != "":
            year = cell_text(own)  # a slip, which must not pass for the year before
        part = part_of(piece)
        if part and year.isdigit() and (date := readings(f"{year} {part}").get(CERTAIN)):
            months.append(12 * (date.year - int(year)) + date.month)
            if months not in (sorted(months), sorted(months, reverse=True)):
                raise InputError(
                    f"{sheet.where(row, other)}: {quote(piece)} is out of order in {year}, so its "
                    "year is unclear. Write the calendar year beside each month or quarter."
                )
            months = list(dict.fromkeys(months[:-1])) + months[-1:]
            dates.append(f"{year} {part}")
        elif other == column or piece == "":
            dates.append(own)
        else:
            dates.append(year if keyword(piece) in _WHOLE_YEAR else f"{year} {cell_text(piece)}")
    return dates


def repeat_dates(sheet: Sheet, column: int) -> Sheet:
    """Write a date in each of its rows, where it stands once for several labelled ones."""
    dated = is_dated(sheet.cells[:, column])
    blank = np.flatnonzero((sheet.cells[:, column] == "") & (np.cumsum(dated) > 0))
    blank = blank[[any(map(is_number, sheet.cells[row])) for row in blank]]
    if len(blank) < max(2, dated.sum() / 2):
        return sheet
    for labels in sheet.cells[blank, :_BESIDE].T:
        distinct = set(labels)
        if len(distinct) <= len(labels) / 2 and not any(c == "" or is_number(c) for c in distinct):
            cells = sheet.cells.copy()
            cells[blank, column] = cells[dated, column][np.cumsum(dated)[blank] - 1]
            return replace(sheet, cells=cells)
    return sheet
