"""Finding the table in a sheet: its dates, its rows of data and what stands above them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ssmjax.data import limits
from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.numbers import is_number
from ssmjax.data.reading.sheet import Sheet, warn
from ssmjax.data.spelling import CERTAIN, SERIAL, readings
from ssmjax.data.table import cell_text
from ssmjax.data.text import fold, keyword, quote
from ssmjax.errors import InputError

YEAR_HEADINGS = {"year", "jahr", "annee", "anno", "ano"}
MONTH_HEADINGS = {"month", "monat", "mois", "mese", "mes"}
QUARTER_HEADINGS = {"quarter", "qtr", "quartal", "trimestre"}
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|min|max|insgesamt|gesamt|source|note)")
_SAMPLE = 300  # cells of a row or column that are searched for dates
_TITLES = 40  # rows and columns that may come before the dates


@dataclass(frozen=True)
class Layout:
    """A sheet with its dates down `column`, in the `rows` that hold data."""

    sheet: Sheet
    column: int
    rows: np.ndarray

    @property
    def above(self) -> np.ndarray:
        """The rows above the data."""
        return self.sheet.cells[: self.rows[0]]


def find_layout(sheet: Sheet) -> Layout | None:
    """Where the dates are, turning the sheet if they run across it. None if there are none."""
    if not sheet.cells.size:
        return None
    corner = sheet.cells[:_SAMPLE]
    width = corner.shape[1]
    columns = [c for c in range(width) if c < _TITLES or c == width - 1]
    down = {c: _claim(corner[:, c], c == 0) for c in columns}
    across = {r: _claim(row[:_SAMPLE], True, fewest=2) for r, row in enumerate(corner[:_TITLES])}
    column, row = max(down, key=down.__getitem__), max(across, key=across.__getitem__)
    if across[row] > down[column]:
        sheet, column = sheet.turned(row), 0
    joined = _join_year_and_part(sheet, column)
    if joined is None and not max(across[row], down[column])[0]:
        return None
    sheet = joined or sheet
    rows = _data_rows(sheet, column)
    if sheet.is_optional and len(rows) < 2 and down.get(column, (0,))[0] < 4:
        return None  # notes with a date in them
    return Layout(sheet, column, rows) if len(rows) else None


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
    if written and heading:
        return 4 + (heading == "timeperiod") + (len(written) > 1), len(written)
    # Plain numbers such as 2020, 202003 and 43831 are dates only if they look the part.
    plain = {cells[i] for i, stamps in found.items() if _is_plausible(stamps)} - written
    is_pure = bool(plain) and len(found) > 0.8 * sum(map(is_number, cells[min(found) :]))
    if heading and heading != "data" and is_pure:
        return 5, len(plain)
    if len(written) >= fewest:
        return 1 + 2 * (len(written) > 1), len(written)
    return (2, len(plain)) if is_first and is_pure and _is_regular(plain) else (0, 0)


def _heading(cell: object) -> str:
    is_word = isinstance(cell, str) and cell and not cell[-1].isdigit()
    return keyword(str(cell).rpartition("\\")[2]) if is_word else ""


def _is_plausible(stamps: dict) -> bool:
    return any(limits.FIRST_YEAR <= stamp.year <= limits.LAST_YEAR for stamp in stamps.values())


def _is_regular(cells: set) -> bool:
    """Whether plain numbers, read as dates, mostly step by a month, a quarter or a year."""
    stamps = [found.get(CERTAIN) or found.get(SERIAL) for found in map(readings, cells)]
    steps = np.diff(sorted(12 * stamp.year + stamp.month for stamp in stamps if stamp))
    return len(steps) > 0 and any(np.mean(steps == step) > 0.7 for step in (1, 3, 12))


def part_of_year(cell: object, heading: str) -> str | None:
    """What to write after a year for a cell such as "March", "Q1", "MONAT03" or a plain 3."""
    text = re.sub("^monat", "m", re.sub(r"^quart(?=\d)", "q", fold(cell_text(cell))))
    if text.isdigit():
        if heading not in MONTH_HEADINGS | QUARTER_HEADINGS:
            return None
        text = ("m" if heading in MONTH_HEADINGS else "q") + text
    stamp = readings(f"2000 {text}").get(CERTAIN) if re.search(r"[^\W\d]", text) else None
    return text if stamp and stamp.kind in "MQ" and stamp.year == 2000 else None


def _join_year_and_part(sheet: Sheet, column: int) -> Sheet | None:
    """Put years together with the months or quarters of another column, if there is one."""
    years = [re.sub(r"^(\d{4})\.0$", r"\1", cell_text(cell)) for cell in sheet.cells[:, column]]
    dated = [row for row, year in enumerate(years) if readings(year)]
    if not dated or not all(re.fullmatch(r"\d{4}", years[row]) for row in dated[1:]):
        return None
    start, cells, joined = dated[0], sheet.cells.copy(), False
    for other in range(min(cells.shape[1], _TITLES)):
        heading = keyword(cells[start - 1, other]) if start else ""
        sample = [part_of_year(cells[row, other], heading) for row in dated[:24]]
        if other == column or sum(map(bool, sample)) <= len(sample) / 2:
            continue
        year = ""
        for row in range(start, len(cells)):
            year = years[row] or year  # often written only once a year
            if not joined and (cell := cells[row, other]) != "":
                cells[row, column] = f"{year} {part_of_year(cell, heading) or cell_text(cell)}"
        cells[:, other], joined = "", True
    return replace(sheet, cells=cells) if joined else None


def _data_rows(sheet: Sheet, column: int) -> np.ndarray:
    """The dated rows. Numbers in any other row among them must not be lost in silence."""
    dates = sheet.cells[:, column]
    is_dated = np.array([bool(readings(cell)) for cell in dates])

    def has_numbers(row: int) -> bool:
        return any(is_number(cell) for c, cell in enumerate(sheet.cells[row]) if c != column)

    start = next((row for row in np.flatnonzero(is_dated).tolist() if has_numbers(row)), None)
    if start is None:
        start = int(np.argmax(is_dated))
    while start and is_dated[start - 1]:
        start -= 1
    rows = start + np.flatnonzero(is_dated[start:])
    if not len(rows):
        return rows
    has_header = [row for row in range(start) if _heading(dates[row]) in DATE_HEADINGS]
    for row in np.flatnonzero(~is_dated).tolist():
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
        if is_summary or (row < start and not is_slip and (label or not has_header)):
            continue
        if is_slip or not label or row < rows[-1]:
            raise _not_a_date(sheet, row, column)
        warn(f"{sheet.where(row, column)}: {quote(label)} is not a date, so it is left out.")
    return rows
