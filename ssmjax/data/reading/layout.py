"""Finding the table in a sheet: its dates, its rows of data and what stands above them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ssmjax.data import limits
from ssmjax.data.dates import Dates
from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.numbers import is_number
from ssmjax.data.reading.pieces import is_dated, join_pieces, repeat_dates
from ssmjax.data.reading.sheet import Sheet, warn
from ssmjax.data.spelling import AS_MONTH, CERTAIN, DAY_FIRST, MONTH_FIRST, SERIAL, readings
from ssmjax.data.table import cell_text
from ssmjax.data.text import fold, keyword, quote
from ssmjax.errors import InputError

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|min|max|insgesamt|gesamt|source|note)")
# Headings of dates that describe a series, and of numbers that do.
_ABOUT_DATES = re.compile(r"\b(start|end|first|last|latest|from|until|updat|releas|revis|publi)")
_ABOUT_NUMBERS = re.compile(r"weight|base|unit|gewicht|ponder")
_SAMPLE = 300  # cells of a row or column that are searched for dates
_TITLES = 40  # rows and columns that may come before the dates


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
    turned, corner = sheet.turned(), sheet.cells[:_SAMPLE]
    width = corner.shape[1]
    columns = [c for c in range(width) if c < _TITLES or c == width - 1]
    lines = [(_claim(corner[:, c], c == 0), sheet, c) for c in columns]
    lines += [(_claim(row[:_SAMPLE], True, 2), turned, r) for r, row in enumerate(corner[:_TITLES])]
    (rank, _), sheet, column = max(lines, key=lambda line: line[0])
    # One year makes no claim, though its months or quarters may stand beside it.
    rivals = [(sheet, column), *(line[1:] for line in lines if rank < 2)]
    joined = [(whole, line) for own, line in rivals if (whole := join_pieces(own, line))]
    if joined:
        sheet, column = max(joined, key=lambda own: _count_written(own[0].cells[:_SAMPLE, own[1]]))
    elif not rank:
        return None
    sheet = repeat_dates(sheet, column)
    if sheet.is_optional and _is_notes(sheet, column, rank):
        return None
    titles: tuple[object, ...] = ()
    if sheet.is_transposed:
        sheet, column, titles = _below_titles(sheet, column)
    rows = _data_rows(sheet, column)
    if sheet.is_optional and len(rows) < 2 and rank < 4:
        return None  # notes with a date in them
    return Layout(sheet, column, rows, titles) if len(rows) else None


def _count_written(cells: np.ndarray) -> int:
    return sum(bool(readings(cell)) and not is_number(cell) for cell in set(cells))


def _below_titles(sheet: Sheet, column: int) -> tuple[Sheet, int, tuple[object, ...]]:
    """A turned sheet without what stood above its dates, but for names of groups of dates."""
    dated = sheet.cells[is_dated(sheet.cells[:, column])]
    repeats = len(set(dated[:, column])) < len(dated)
    groups = [c for c in range(column) if repeats and len(set(dated[:, c]) - {""}) > 1]
    titles = np.delete(sheet.cells[:, :column], groups, axis=1).T
    kept = [*groups, *range(column, len(sheet.columns))]
    sheet = replace(sheet, cells=sheet.cells[:, kept], columns=sheet.columns[kept])
    return sheet, len(groups), tuple(titles[titles != ""])


def _is_notes(sheet: Sheet, column: int, rank: int) -> bool:
    """Whether each dated row describes a thing of its own, as in a list of series or changes."""
    corner = sheet.cells[:_SAMPLE]
    dated = corner[is_dated(corner[:, column]), :_TITLES]
    if sheet.is_transposed or column >= _TITLES or len(dated) < 2:
        return False
    has_names = any(
        len(set(cells)) == len(cells) and not any(is_number(c) or readings(c) for c in cells)
        for cells in dated.T
    )
    dates = set(dated[:, column])
    return has_names and (rank < 2 or len(dates) < len(dated) or not _is_regular(dates))


def no_data(sheet: Sheet) -> InputError:
    """Why a sheet has no layout, as nearly as can be told."""
    for (row, column), cell in np.ndenumerate(sheet.cells[:-1][:_TITLES, :_TITLES]):
        if _heading(cell) in DATE_HEADINGS:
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


def _claim(cells: np.ndarray, is_first: bool, fewest: int = 1) -> tuple[int, int]:
    """How strong a claim a row or column has to be the dates: a rank, then how many it has."""
    found = {i: stamps for i, cell in enumerate(cells) if cell != "" and (stamps := readings(cell))}
    if len(found) < fewest:
        return 0, 0
    written = {cells[i] for i in found if not is_number(cells[i])}
    leading = map(_heading, cells[: min(max(found), _TITLES)][::-1])
    heading = next((word for word in leading if word in DATE_HEADINGS), "")
    label = next((fold(str(cell)) for cell in cells[: min(found)][::-1] if cell != ""), "")
    if len(label) < 30 and _ABOUT_DATES.search(label) and keyword(label) not in DATE_HEADINGS:
        return int(bool(written)), len(written)
    # Plain numbers such as 2020, 202003 and 43831 are dates only if they look the part.
    plain = {cells[i] for i, stamps in found.items() if _is_plausible(stamps)} - written
    numbers = [cell for cell in cells[min(found) :] if is_number(cell)]
    is_outnumbered = len(numbers) > sum(cells[i] in written for i in found)
    if written and is_outnumbered and not _is_regular(plain):
        heading = ""  # values, under the dates on which their series starts and ends
    if written and heading:
        return 4 + (heading == "timeperiod") + (len(written) > 1), len(written)
    is_pure = bool(plain) and len(found) > 0.8 * len(numbers)
    if heading and heading != "data" and is_pure:
        return 5, len(plain)
    if len(written) >= fewest:
        return 1 + 2 * (len(written) > 1), len(written)
    is_likely = is_first or all(CERTAIN in readings(cell) for cell in plain)
    return (2, len(plain)) if is_likely and is_pure and _is_regular(plain) else (0, 0)


def _heading(cell: object) -> str:
    is_word = isinstance(cell, str) and cell and not cell[-1].isdigit()
    return keyword(str(cell).rpartition("\\")[2]) if is_word else ""


def _is_plausible(stamps: dict) -> bool:
    return any(limits.FIRST_YEAR <= stamp.year <= limits.LAST_YEAR for stamp in stamps.values())


def _is_regular(cells: set) -> bool:
    """Whether dates mostly step by a day, a week, a month, a quarter or a year, read in any way."""
    for way in (SERIAL, DAY_FIRST, MONTH_FIRST, AS_MONTH):
        stamps = [found.get(CERTAIN) or found.get(way) for found in map(readings, cells)]
        dates = Dates.of([stamp for stamp in stamps if stamp])
        for units, lengths in (dates.months, (1, 3, 12)), (dates.days, (1, 7)):
            steps = np.diff(np.sort(units))
            if len(steps) and any(np.mean(steps == length) > 0.7 for length in lengths):
                return True
    return False


def _data_rows(sheet: Sheet, column: int) -> np.ndarray:
    """The dated rows. Numbers in any other row among them must not be lost in silence."""
    dates = sheet.cells[:, column]
    dated = is_dated(dates)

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
    has_header = [row for row in range(start) if _heading(dates[row]) in DATE_HEADINGS]
    for row in np.flatnonzero(~dated).tolist():
        label = cell_text(dates[row])
        is_title = row < start and row <= max(has_header, default=max(start - 2, 0))
        if start < row < rows[-1] and _heading(dates[row]) in DATE_HEADINGS:
            if not any((sheet.cells[row] == above).all() for above in sheet.cells[:start]):
                raise InputError(
                    f"{sheet.where(row, column)}: a second table starts here. Put each table in "
                    "a sheet or file of its own."
                )
            continue
        if is_title or not has_numbers(row):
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


def _counts_columns(sheet: Sheet, row: int) -> bool:
    """The 1, 2, 3, ... that printed tables have under their headings."""
    cells = [cell_text(cell) for cell in sheet.cells[row] if cell != ""]
    return len(cells) > 2 and cells == [str(number + 1) for number in range(len(cells))]
