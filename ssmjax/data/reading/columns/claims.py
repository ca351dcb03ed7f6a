"""Which row or column of a sheet holds its dates? Each line makes a claim, and the best wins."""

import re
from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ssmjax.data import limits
from ssmjax.data.dates import Dates
from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.columns.numbers import is_number
from ssmjax.data.reading.sheets.sheet import Sheet
from ssmjax.data.spelling import AS_MONTH, CERTAIN, DAY_FIRST, MONTH_FIRST, SERIAL, readings
from ssmjax.data.table import cell_text, is_valid
from ssmjax.data.text import fold, keyword

SAMPLE = 300  # cells of a row or column that are searched for dates
TITLES = 40  # rows and columns that may come before the dates
# Headings of dates that describe a series.
_ABOUT_DATES = re.compile(r"\b(start|end|first|last|latest|from|until|updat|releas|revis|publi)")
_DAYS_APART = ((1, 1), (7, 7), (26, 35), (87, 95), (362, 369))


class Rank(IntEnum):
    """Why a line may be the dates. Plain dates are numbers, such as 2020, 202003 and 43831."""

    NONE = 0
    STRAY = 1  # one date, or dates that describe series
    PLAIN = 2
    WRITTEN = 3
    HEADED_ONE = 4
    HEADED = 5
    SDMX = 6


class Claim(NamedTuple):
    """A column of `sheet`, which is turned if the line is a row, and how many dates it has."""

    rank: Rank
    size: int
    sheet: Sheet
    column: int


def claims(sheet: Sheet) -> list[Claim]:
    """The claims of the first columns, the last one and the first rows, with the best first."""
    turned, corner = sheet.turned(), sheet.cells[:SAMPLE].copy()
    rows = enumerate(corner[:TITLES, :SAMPLE])
    across = [Claim(*_claim(row, True, 2), turned, r) for r, row in rows]
    across = [
        claim._replace(rank=Rank.STRAY) if _is_record(claim, corner) else claim for claim in across
    ]
    labels = Counter(corner[:, 0])
    for row in corner[:TITLES]:
        if labels[row[0]] == 1 and _is_metadata(row):
            row[:] = ""
    width = corner.shape[1]
    columns = [c for c in range(width) if c < TITLES or c == width - 1]
    found = [Claim(*_claim(corner[:, c], c == 0, 1), sheet, c) for c in columns] + across
    return sorted(found, key=lambda claim: (-claim.rank, -claim.size))


def heading_of(cell: object) -> str:
    """The keyword of a cell that could head the dates."""
    is_word = isinstance(cell, str) and cell and not cell[-1].isdigit()
    return keyword(str(cell).rpartition("\\")[2]) if is_word else ""


def is_written(cell: object) -> bool:
    """Whether a cell is a date that could not be a number."""
    return bool(readings(cell)) and not is_number(cell)


def is_about_dates(cell: object) -> bool:
    """Whether a label, such as "Last update", says that its dates are not those of values."""
    label = fold(str(cell))
    return (
        len(label) < 30 and bool(_ABOUT_DATES.search(label)) and keyword(label) not in DATE_HEADINGS
    )


def is_regular(cells: set) -> bool:
    """Whether dates mostly step by a day, a week, a month, a quarter or a year, read in any way."""
    for way in (SERIAL, DAY_FIRST, MONTH_FIRST, AS_MONTH):
        stamps = [found.get(CERTAIN) or found.get(way) for found in map(readings, cells)]
        steps = np.diff(np.sort(Dates.of([stamp for stamp in stamps if stamp]).days))
        if len(steps) and any(np.mean((a <= steps) & (steps <= b)) > 0.7 for a, b in _DAYS_APART):
            return True
    return False


def _is_record(claim: Claim, corner: np.ndarray) -> bool:
    """Whether a row's few dates lie in columns of dates, such as a start and an end."""
    if claim.rank != Rank.WRITTEN or claim.size > 3:
        return False
    dated = [c for c, cell in enumerate(corner[claim.column, :SAMPLE]) if is_written(cell)]
    return sum(all(map(is_written, row)) for row in corner[: 2 * TITLES, dated]) > 2


def _is_metadata(row: np.ndarray) -> bool:
    """A row such as "Frequency, Month, Month" or "Last update, 2024-01-31", which misleads."""
    cells = [cell for cell in row[1:SAMPLE] if cell != ""]
    if keyword(row[0]).startswith("freq"):
        return all(is_valid("frequency", cell_text(cell)) for cell in cells)
    return is_about_dates(row[0]) and all(map(readings, cells))


def _claim(cells: np.ndarray, is_first: bool, fewest: int) -> tuple[Rank, int]:
    found = {i: stamps for i, cell in enumerate(cells) if cell != "" and (stamps := readings(cell))}
    if len(found) < fewest:
        return Rank.NONE, 0
    first, last = min(found), max(found)
    written = [cells[i] for i in found if not is_number(cells[i])]
    plain = [cells[i] for i, own in found.items() if is_number(cells[i]) and _is_plausible(own)]
    numbers = sum(map(is_number, cells[first : last + 1]))
    numbers += sum(is_number(cell) and len(cell_text(cell)) > 2 for cell in cells[last + 1 :])
    is_calendar = is_regular(set(plain))
    if written and sum(map(is_number, cells[first:])) > len(written) and not is_calendar:
        return Rank.NONE, 0  # values, under a date in a title or in a block of metadata
    count = len(set(written))
    label = next((cell for cell in cells[:first][::-1] if cell != ""), "")
    if is_about_dates(label):
        return Rank(bool(written)), count
    leading = map(heading_of, cells[: min(last, TITLES)][::-1])
    heading = next((word for word in leading if word in DATE_HEADINGS), "")
    if written and heading:
        return Rank(Rank.HEADED_ONE + (heading == "timeperiod") + (count > 1)), count
    is_pure = bool(plain) and len(found) > 0.8 * numbers  # but for the numbers of footnotes
    if heading and heading != "data" and is_pure:
        return Rank.HEADED, len(set(plain))
    if count >= fewest:
        return Rank.WRITTEN if count > 1 else Rank.STRAY, count
    order = list(map(cell_text, dict.fromkeys(plain)))
    is_sorted = order in (sorted(order), sorted(order, reverse=True))
    is_likely = (is_first and is_sorted) or all(CERTAIN in readings(cell) for cell in plain)
    return (Rank.PLAIN, len(order)) if is_likely and is_pure and is_calendar else (Rank.NONE, 0)


def _is_plausible(stamps: dict) -> bool:
    return any(limits.FIRST_YEAR <= stamp.year <= limits.LAST_YEAR for stamp in stamps.values())
