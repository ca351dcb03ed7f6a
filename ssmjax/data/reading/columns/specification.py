"""The series table as a sheet: series.csv, or the New York Fed's specification workbook."""

import re

import numpy as np
import pandas as pd

from ssmjax.data.files import unescape
from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.columns.claims import TITLES, is_regular
from ssmjax.data.reading.columns.long import is_value_heading
from ssmjax.data.reading.columns.numbers import is_number
from ssmjax.data.reading.sheets.sheet import Sheet
from ssmjax.data.spelling import readings
from ssmjax.data.table import DEFAULTS, HEADINGS, NAME_HEADINGS, cell_text, is_valid, parse_table
from ssmjax.data.text import keyword, quote
from ssmjax.errors import InputError

_FOOTNOTE = re.compile(r"[#*©]|\(?\d\) |(sources?|notes?|quelle)\s*:", re.IGNORECASE)
_BLOCK = re.compile(r"block ?\d+ ?[-_] ?(.+)", re.IGNORECASE)


def is_table(sheet: Sheet) -> bool:
    """Whether a sheet describes series and holds no data."""
    row = _header_row(sheet)
    if row is None:
        return False
    headings = set(map(keyword, sheet.cells[row]))
    has_dates = any(map(readings, [*sheet.cells[row], *sheet.cells[row + 1 : row + 9, 0]]))
    has_dates = has_dates or is_regular(set(sheet.cells[row + 1 : row + 2 * TITLES, 0]))
    if has_dates or headings & DATE_HEADINGS or _is_settings(sheet.cells[row]):
        return False
    is_headed = keyword(sheet.name) == "series" or bool(headings & HEADINGS.keys())
    return is_headed and not _is_long(sheet, row)


def is_written_by_panel(sheet: Sheet) -> bool:
    """Whether a series table has every column in order, as `Panel.write` gives it."""
    return sheet.cells[0, : len(DEFAULTS) + 1].tolist() == ["series", *DEFAULTS]


def _is_long(sheet: Sheet, header: int) -> bool:
    """Whether rows are dated values, though columns such as `freq` describe their series."""
    headings, rows = list(map(keyword, sheet.cells[header])), sheet.cells[header + 1 :]
    if not len(rows) or not any(all(map(readings, cells)) for cells in rows[:8].T):
        return False
    if any(map(is_value_heading, headings)):
        return True
    names = [rows[:, c].tolist() for c, heading in enumerate(headings) if heading in NAME_HEADINGS]
    others = [rows[:8, c] for c, heading in enumerate(headings) if heading not in HEADINGS]
    has_values = any(is_number(cell) and not readings(cell) for own in others for cell in own)
    return has_values and bool(names) and len(set(names[0])) <= 2 * len(rows) / 3


def read_table(sheet: Sheet) -> pd.DataFrame:
    """The parsed series table in a sheet."""
    start = _header_row(sheet)
    if start is None:
        raise InputError(
            f"{sheet.source} has no column 'series'. A series table starts with a header such "
            "as: series,frequency,transform"
        )
    header, *rows = ([unescape(cell_text(cell)) for cell in row] for row in sheet.cells[start:])
    while rows and _FOOTNOTE.match(rows[-1][0]) and not any(rows[-1][2:]):
        rows.pop()
    if not rows:
        raise InputError(f"{sheet.source} lists no series. Add a row for each, or remove it.")
    if not set(map(keyword, header)).intersection(NAME_HEADINGS):
        header[0] = "series"
    table = pd.DataFrame(rows, index=sheet.rows[start + 1 :][: len(rows)], columns=header)
    for column in range(1, len(header)):
        for row in (row for row, cells in enumerate(rows) if cells[column] and not header[column]):
            raise InputError(
                f"{sheet.where(start + 1 + row, column)}: {quote(rows[row][column])} has no "
                "heading. Name the column, or put quotes around text that contains the separator."
            )
    table = _from_new_york_fed(table.loc[:, [bool(heading) for heading in header]])
    return parse_table(table, sheet.source, list(table.index))


def only_frequencies(sheet: Sheet) -> bool:
    """Whether a list of series decides nothing else, like a provider's legend."""
    header = sheet.cells[_header_row(sheet) or 0]
    return {HEADINGS.get(keyword(heading)) for heading in header} - {None} == {"frequency"}


def is_catalogue(sheet: Sheet) -> bool:
    """Whether a list only tells what a download holds: its series' frequencies, and their dates."""
    rows = sheet.cells[_header_row(sheet) or 0 :][:10]
    return only_frequencies(sheet) and any(map(readings, rows.flat))


def foreign_codes(sheet: Sheet) -> str | None:
    """The heading of a column that is one of ours, but is filled with codes that are not."""
    start = _header_row(sheet) or 0
    for heading, *cells in sheet.cells[start:].T:
        filled = [text for text in map(cell_text, cells) if text]
        column = HEADINGS.get(keyword(heading))
        if column and sum(not is_valid(column, text) for text in filled) > len(filled) / 2:
            return str(heading)
    return None


def _is_settings(row: np.ndarray) -> bool:
    """A row such as FRED-MD's "Transform:, 5, 2", which has one of our headings as its label."""
    return sum(cell != "" and not is_number(cell) for cell in row) == 1 and any(map(is_number, row))


def _header_row(sheet: Sheet) -> int | None:
    """The first of the rows that have the most known headings."""
    known = {*NAME_HEADINGS, *HEADINGS}
    counts = [len(known.intersection(map(keyword, row[:100]))) for row in sheet.cells[:30]]
    return counts.index(max(counts)) if any(counts) else None


def _from_new_york_fed(table: pd.DataFrame) -> pd.DataFrame:
    """Turn its column of 0 and 1 for each block into `blocks`, and keep the rows in the model."""
    blocks = {c: match[1] for c in table.columns if (match := _BLOCK.fullmatch(c))}
    if not blocks or not table.columns.is_unique:
        return table
    for column in table.columns:
        if keyword(column) == "model":
            table = table[table[column] != "0"].drop(columns=column)
    names = [
        " ".join(keyword(name) for column, name in blocks.items() if row[column] not in ("0", ""))
        for _, row in table.iterrows()
    ]
    table = table.drop(columns=list(blocks)).assign(blocks=names)
    return table.rename(columns={"SeriesName": "description"})
