"""Finding the table in a sheet: its dates, its rows of data and what stands above them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.columns.claims import (
    SAMPLE,
    TITLES,
    Rank,
    claims,
    heading_of,
    is_about_dates,
    is_regular,
    is_written,
)
from ssmjax.data.reading.columns.numbers import is_number
from ssmjax.data.reading.columns.pieces import is_dated, join_pieces, repeat_dates
from ssmjax.data.reading.sheets.sheet import Sheet, warn
from ssmjax.data.spelling import CERTAIN, readings
from ssmjax.data.table import cell_text
from ssmjax.data.text import fold, quote
from ssmjax.errors import InputError

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|min|max|insgesamt|gesamt|source|note)")
_ABOUT_NUMBERS = re.compile(r"weight|base|unit|gewicht|ponder")


@dataclass(frozen=True)
class Layout:
    """A sheet with its dates down `column`, in the `rows` that hold data.

    `titles` are the cells that stood above dates which run across.
    """

    sheet: Sheet
    column: int
    rows: np.ndarray
    titles: tuple[object, ...] = ()

    @property
    def above(self) -> np.ndarray:
        """The rows above the data."""
        return self.sheet.cells[: self.rows[0]]


def find_layout(sheet: Sheet) -> Layout | None:
    """Where the dates are, turning the sheet if they run across it. None if there are none."""
    if not sheet.cells.size:
        return None
    lines = claims(sheet)
    rank, _, sheet, column = lines[0]
    # One year makes no claim, though its months or quarters may stand beside it.
    rivals = lines if rank < Rank.PLAIN else lines[:1]
    joined = [
        (whole, own.column) for own in rivals if (whole := join_pieces(own.sheet, own.column))
    ]
    if joined:
        sheet, column = max(joined, key=lambda own: _count_written(own[0].cells[:SAMPLE, own[1]]))
    elif not rank:
        return None
    sheet = repeat_dates(sheet, column)
    if sheet.is_optional and _is_notes(sheet, column, rank):
        return None
    titles: tuple[object, ...] = ()
    if sheet.is_transposed:
        sheet, column, titles = _below_titles(sheet, column)
        first, last = sheet.cells[[0, -1], column]
        if readings(first) or (first == "" and heading_of(last) in DATE_HEADINGS):
            # The names are on the right.
            sheet = replace(sheet, cells=sheet.cells[::-1], rows=sheet.rows[::-1])
    rows = _data_rows(sheet, column)
    if sheet.is_optional and len(rows) < 2 and rank < Rank.HEADED_ONE:
        return None  # notes with a date in them
    return Layout(sheet, column, rows, titles) if len(rows) else None


def _count_written(cells: np.ndarray) -> int:
    return sum(map(is_written, set(cells)))


def _below_titles(sheet: Sheet, column: int) -> tuple[Sheet, int, tuple[object, ...]]:
    """A turned sheet without what stood above its dates, but for names of groups of dates."""
    dated = sheet.cells[is_dated(sheet.cells[:, column])]
    repeats = len(set(dated[:, column])) < len(dated)
    groups = [c for c in range(column) if repeats and len(set(dated[:, c]) - {""}) > 1]
    titles = np.delete(sheet.cells[:, :column], groups, axis=1).T
    kept = [*groups, *range(column, len(sheet.columns))]
    sheet = replace(sheet, cells=sheet.cells[:, kept], columns=sheet.columns[kept])
    return sheet, len(groups), tuple(titles[titles != ""])


def _is_notes(sheet: Sheet, column: int, rank: Rank) -> bool:
    """Whether each dated row describes a thing of its own, as in a list of series or changes."""
    corner = sheet.cells[:SAMPLE]
    dated = corner[is_dated(corner[:, column]), :TITLES]
    if column >= TITLES or len(dated) < 2:
        return False
    if sheet.is_transposed:  # one row of a list, with its first and last date
        others = np.delete(dated, column, axis=1).T
        is_list = any(all(map(is_written, cells)) for cells in others)
        return len(dated) < 4 and (is_list or any(map(is_about_dates, dated[:, :column].flat)))
    has_names = any(
        len(set(cells)) == len(cells) and not any(is_number(c) or readings(c) for c in cells)
        for cells in dated.T
    )
    dates = set(dated[:, column])
    return has_names and (rank < Rank.PLAIN or len(dates) < len(dated) or not is_regular(dates))


def no_data(sheet: Sheet) -> InputError:
    """Why a sheet has no layout, as nearly as can be told."""
    for (row, column), cell in np.ndenumerate(sheet.cells[:-1][:TITLES, :TITLES]):
        if heading_of(cell) in DATE_HEADINGS:
            for below, date in enumerate(sheet.cells[row + 1 :, column], row + 1):
                if date != "" and not readings(date):
                    return _not_a_date(sheet, below, column)
    return InputError(
        f"{sheet.source}: found no dated rows of numbers. The table needs a header, a column of "
        "dates such as 2020-03 or 2020Q1, and a column for each series."
    )


def _not_a_date(sheet: Sheet, row: int, column: int) -> InputError:
    label = cell_text(sheet.cells[row, column])
    problem = f"{quote(label)} is not a date" if label else "values have no date"
    return InputError(
        f"{sheet.where(row, column)}: {problem}. Write dates as 2020-03, 2020Q1, 2020 or "
        "2020-03-31, or remove these values."
    )


def _data_rows(sheet: Sheet, column: int) -> np.ndarray:
    """The dated rows. Numbers in any other row among them must not be lost in silence."""
    dates = sheet.cells[:, column]
    dated = is_dated(dates)
    if _ends_in_total(sheet, column):
        dated = dated[:-1]

    def has_numbers(row: int) -> bool:
        return any(is_number(cell) for c, cell in enumerate(sheet.cells[row]) if c != column)

    start = next((row for row in np.flatnonzero(dated).tolist() if has_numbers(row)), None)
    if start is None:
        start = int(np.argmax(dated))
    while start and dated[start - 1]:
        start -= 1
    rows = start + np.flatnonzero(dated[start:])
    if not len(rows):
        return rows
    has_header = [row for row in range(start) if heading_of(dates[row]) in DATE_HEADINGS]
    for row in np.flatnonzero(~dated).tolist():
        label = cell_text(dates[row])
        is_title = row < start and row <= max(has_header, default=max(start - 2, 0))
        if start < row < rows[-1] and heading_of(dates[row]) in DATE_HEADINGS:
            if not any((sheet.cells[row] == above).all() for above in sheet.cells[:start]):
                raise InputError(
                    f"{sheet.where(row, column)}: a second table starts here. Put each table in "
                    "a sheet or file of its own."
                )
            continue
        if is_title or not has_numbers(row) or (row > rows[-1] and _is_footnote(sheet, row, rows)):
            continue
        is_slip = bool(re.search(r"\d", label)) and sum(map(str.isalpha, label)) < 10
        is_summary = bool(_SUMMARY.match(fold(label)))
        if row < start and (_ABOUT_NUMBERS.search(fold(label)) or _counts_columns(sheet, row)):
            continue
        if is_summary or (row < start and not is_slip and (label or not has_header)):
            continue
        if is_slip or not label or row < rows[-1]:
            raise _not_a_date(sheet, row, column)
        warn(f"{sheet.where(row, column)}: {quote(label)} is not a date, so it is left out.")
    return rows


def _ends_in_total(sheet: Sheet, column: int) -> bool:
    """Whether the last row sums every column, so that even the years give a number like a date."""
    labels, dates = sheet.cells[:, 0], sheet.cells[-2:, column]
    is_total = bool(_SUMMARY.fullmatch(fold(str(labels[-1])))) and labels[-1] not in labels[:-1]
    return is_total and [CERTAIN in readings(date) for date in dates] == [True, False]


def _is_footnote(sheet: Sheet, row: int, dated: np.ndarray) -> bool:
    """A small number, then words that label no row of data."""
    filled = np.flatnonzero(sheet.cells[row] != "")
    if len(filled) != 2 or not re.fullmatch(r"\d\d?", cell_text(sheet.cells[row, filled[0]])):
        return False
    note = sheet.cells[row, filled[1]]
    is_prose = bool(re.search(r"[^\W\d]{2} +[^\W\d]", str(note)))
    return is_prose and note not in sheet.cells[dated, filled[1]]


def _counts_columns(sheet: Sheet, row: int) -> bool:
    """The 1, 2, 3, ... that printed tables have under their headings."""
    cells = [cell_text(cell).strip("()") for cell in sheet.cells[row] if cell != ""]
    return len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]
