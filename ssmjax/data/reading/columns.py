"""The series in one sheet, whether it is wide (a column each) or long (a row for each value)."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS, PER_YEAR, Dates, read_dates
from ssmjax.data.frames import DATE_HEADINGS, check_size
from ssmjax.data.reading.headers import Header, is_eurostat_tsv, read_header
from ssmjax.data.reading.layout import (
    MONTH_HEADINGS,
    QUARTER_HEADINGS,
    YEAR_HEADINGS,
    Layout,
    part_of_year,
)
from ssmjax.data.reading.long import long_names
from ssmjax.data.reading.numbers import Numbers
from ssmjax.data.reading.sheet import Options, warn
from ssmjax.data.spelling import CERTAIN, readings
from ssmjax.data.table import cell_text
from ssmjax.data.text import fold, keyword, listing, quote
from ssmjax.errors import InputError

_ANNOTATION = re.compile(r".*(flags?|status)|codes|valueq|(foot)?notes?(codes)?|comments?|remarks?")
_CALENDAR = YEAR_HEADINGS | MONTH_HEADINGS | QUARTER_HEADINGS | {"day"}


@dataclass(frozen=True)
class Column:
    """The dated values of one series in one sheet. `where(i)` is the place of value `i`."""

    name: str
    dates: Dates
    values: np.ndarray
    where: Callable[[int], str]
    settings: dict[str, str]

    @classmethod
    def empty(cls, name: str, frequency: str) -> "Column":
        """A series without periods."""
        dates = Dates(np.empty(0, dtype=int), np.empty(0, dtype="U1"))
        return cls(name, dates, np.empty(0), str, {"frequency": frequency})


def read_columns(layout: Layout, options: Options, wanted: Collection[str] | None) -> list[Column]:
    """The series of a sheet. Text in a column does no harm unless its folded name is `wanted`."""
    sheet, rows = layout.sheet, layout.rows
    dates = read_dates(
        sheet.cells[rows, layout.column],
        lambda i: sheet.where(rows[i], layout.column),
        options.dayfirst,
    )
    body = sheet.cells[rows]
    body[:, layout.column] = ""
    numbers = Numbers(body, any_flag=is_eurostat_tsv(layout))
    counts, texts = numbers.is_number.sum(axis=0), numbers.is_text.sum(axis=0)
    has_values = (counts > 0) & ~np.array([_is_row_number(column) for column in body.T])
    header = read_header(layout, has_values if has_values.any() else counts > 0)
    headings = [keyword(name) for name in header.names]
    _check_widths(layout)

    def where(row: int, column: int) -> str:
        name = header.names[column]
        return sheet.where(rows[row], column) + (f" ({quote(name)})" if name else "")

    others = [c for c, heading in enumerate(headings) if c != layout.column]
    others = [c for c in others if not _repeats_dates(body[:, c], headings[c], dates, where, c)]
    is_text = (texts > 0) & (counts == 0)
    others = [c for c in others if not (is_text[c] and _ANNOTATION.fullmatch(headings[c]))]
    if long := long_names(numbers, headings, others, dates, layout.column):
        names, kept, unused = long
        if unused:
            left_out = listing(quote(header.names[column]) for column in unused)
            warn(f"{sheet.source}: of a long table only the values are read, not {left_out}.")
    else:
        names, kept = None, _wide_columns(layout, header, numbers, others, has_values, wanted)
    for column in kept:
        if not header.names[column]:
            row = int(np.argmax(numbers.is_number[:, column]))
            raise InputError(
                f"{where(row, column)}: {quote(body[row, column])} has no series name above it. "
                "Name the column, or put quotes around numbers that contain the separator."
            )
    decimal = options.decimal or ("." if is_eurostat_tsv(layout) else None)
    values = numbers.values(kept, decimal, sheet.separator, where)

    def series(name: str, column: int, own: np.ndarray) -> Column:
        own_dates = Dates(dates.months[own], dates.kinds[own])
        settings = header.settings[column]
        return Column(
            name, own_dates, values[own, column], lambda i: where(own[i], column), settings
        )

    if names is None:
        check_size(0, len(kept), sheet.source)
        wide = [series(header.names[column], column, np.arange(len(rows))) for column in kept]
        return _unfolded(wide, sheet.name) if (dates.kinds == "A").all() else wide
    groups = pd.Series(names).groupby(names, sort=False).indices
    check_size(0, len(groups) * len(kept), sheet.source)
    if "" in groups and not np.isnan(values[np.ix_(groups[""], kept)]).all():
        place = sheet.where(rows[groups[""][0]], layout.column)
        raise InputError(f"{place}: this row names no series. Fill in the name in every row.")
    return [
        series(name if len(kept) == 1 else f"{header.names[column]}_{name}", column, own)
        for column in kept
        for name, own in groups.items()
        if name
    ]


def _unfolded(columns: list[Column], name: str) -> list[Column]:
    """Years down the side and all the months or quarters across the top are one series, `name`."""
    parts = [part_of_year(column.name, "") for column in columns]
    stamps = [readings(f"2000 {part}")[CERTAIN] for part in parts if part]
    if not stamps or not len(set(stamps)) == len(stamps) == PER_YEAR[stamps[0].kind]:
        return columns
    pieces = iter(stamps)
    for position, column in enumerate(columns):
        if parts[position]:
            kind, _, month, _ = next(pieces)
            dates = Dates(column.dates.months + month - 1, np.full(len(column.values), kind))
            columns[position] = replace(column, name=name or "value", dates=dates)
    return columns


def _is_row_number(cells: np.ndarray) -> bool:
    """The 0, 1, 2, ... or 1, 2, 3, ... that pandas and R write down the side of a table."""
    first = cell_text(cells[0])
    return first in ("0", "1") and all(
        cell_text(cell) == str(number) for number, cell in enumerate(cells, int(first))
    )


def _check_widths(layout: Layout) -> None:
    """A row with a separator too few or too many would move values to another series."""
    sheet = layout.sheet
    if sheet.widths is None:
        return
    widths = sheet.widths[layout.rows]
    usual = np.bincount(widths).argmax()
    odd = layout.rows[(widths != usual) & (widths > 1)]
    last_filled = [sheet.columns[cells != ""].max(initial=0) for cells in sheet.cells[layout.rows]]
    omits_empty_ends = len(odd) > 1 and (widths == last_filled).all()  # as the ECB does
    if len(odd) and not omits_empty_ends:
        warn(
            f"{sheet.source}, row {sheet.rows[odd[0]]} has {sheet.widths[odd[0]]} cells where most "
            f"rows have {usual}. They are read from the left: check that no separator is missing."
        )


def _repeats_dates(
    cells: np.ndarray, heading: str, dates: Dates, where: Callable[[int, int], str], column: int
) -> bool:
    """Whether a column only gives the dates again. Other dates would belong to other values."""
    if heading in _CALENDAR:
        return True
    if heading and heading not in DATE_HEADINGS:
        return False
    found = {row: readings(cell) for row, cell in enumerate(cells) if cell != ""}
    if not found or not all(found.values()) or any(isinstance(c, float) for c in cells):
        return False
    for row, stamps in found.items():
        for stamp in stamps.values():
            length = max(MONTHS.get(stamp.kind, 1), MONTHS[dates.kinds[row]])
            if (12 * (stamp.year - 1970) + stamp.month - 1) // length == dates.months[
                row
            ] // length:
                break
        else:
            raise InputError(
                f"{where(row, column)}: {quote(cells[row])} is a second date in its row. Put "
                "tables with different dates in separate sheets or files."
            )
    return True


def _wide_columns(
    layout: Layout,
    header: Header,
    numbers: Numbers,
    others: list[int],
    has_values: np.ndarray,
    wanted: Collection[str] | None,
) -> list[int]:
    """The columns that are series. A named column without values is one too."""
    kept, left_out = [], []
    for column in others:
        name, has_text = header.names[column], numbers.is_text[:, column].any()
        if not name:
            kept += [column] if has_values[column] else []
        elif has_text and wanted is not None:
            kept += [column] if fold(name) in wanted else []
        elif has_text and not numbers.is_number[:, column].any():
            left_out.append(quote(name))
        elif not layout.sheet.is_transposed or (numbers.cells[:, column] != "").any():
            kept.append(column)  # under a table with dates across, a bare name is a footnote
    if left_out and kept:
        warn(f"{layout.sheet.source}: left out for holding only text: {listing(left_out)}.")
    return kept
