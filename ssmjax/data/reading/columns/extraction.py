"""The series in one sheet, whether it is wide (a column each) or long (a row for each value)."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssmjax.data import limits
from ssmjax.data.dates import MONTHS, PER_YEAR, Dates, read_dates
from ssmjax.data.frames import DATE_HEADINGS, check_size
from ssmjax.data.reading.columns.checks import check_labels, check_widths, look_over
from ssmjax.data.reading.columns.headers import Header, is_eurostat_tsv, read_header
from ssmjax.data.reading.columns.layout import Layout
from ssmjax.data.reading.columns.long import long_names
from ssmjax.data.reading.columns.numbers import Numbers, is_number
from ssmjax.data.reading.columns.pieces import CALENDAR_HEADINGS, part_of_year
from ssmjax.data.reading.sheets.sheet import Options, Sheet, warn
from ssmjax.data.spelling import CERTAIN, Stamp, readings
from ssmjax.data.table import cell_text
from ssmjax.data.text import fold, keyword, listing, quote
from ssmjax.errors import InputError

ANNOTATION = re.compile(
    r".*(flags?|status|markings?)|codes|valueq|(foot)?notes?(codes)?|comments?|remarks?|terminated"
)


@dataclass(frozen=True)
class Column:
    """The dated values of one series in one sheet. `where(i)` is the place of value `i`."""

    name: str
    dates: Dates
    values: np.ndarray
    where: Callable[[int], str]
    settings: dict[str, str]

    @property
    def count(self) -> int:
        """How many values there are."""
        return int(np.count_nonzero(~np.isnan(self.values)))

    def take(self, rows: np.ndarray) -> "Column":
        """The values in these rows."""
        where = self.where
        dates, values = self.dates.take(rows), self.values[rows]
        return replace(self, dates=dates, values=values, where=lambda i: where(rows[i]))

    @classmethod
    def empty(cls, name: str, frequency: str) -> "Column":
        """A series without periods."""
        return cls(name, Dates.of([]), np.empty(0), str, {"frequency": frequency})

    @classmethod
    def joined(cls, parts: list["Column"]) -> "Column":
        """One column after the other, with the name and settings of the first."""
        places = [(len(part.values), part.where) for part in parts]

        def where(i: int) -> str:
            for size, own in places:
                if i < size:
                    return own(i)
                i -= size
            raise IndexError(i)

        dates = Dates(*map(np.concatenate, zip(*(part.dates for part in parts), strict=True)))
        values = np.concatenate([part.values for part in parts])
        return replace(parts[0], dates=dates, values=values, where=where)


@dataclass(frozen=True)
class Table:
    """A sheet's series, and what it says of them all.

    `facts` fill a whole column, as a country's name does. `titles` are any such text.
    """

    sheet: Sheet
    columns: list[Column]
    facts: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()


def read_columns(layout: Layout, options: Options, wanted: Collection[str] | None) -> Table:
    """The series of a sheet. Text in a column does no harm unless its folded name is `wanted`."""
    sheet, rows = layout.sheet, layout.rows
    if len(sheet.columns) > limits.SERIES:  # one row may show that, before all are parsed
        last = np.delete(sheet.cells[rows[-1]], layout.column)
        check_size(len(rows), sum(map(is_number, last)), sheet.source)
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
    name_rows, name_columns = sheet.chosen(options)
    header = read_header(layout, has_values if has_values.any() else counts > 0, name_rows)
    headings = [keyword(name) for name in header.names]
    check_widths(layout, header.row, ["transform" in own for own in header.settings])

    outline = replace(sheet, cells=np.empty((0, 0)))  # a column outlives the sheet's cells

    def where(row: int, column: int) -> str:
        name = header.names[column]
        return outline.where(rows[row], column) + (f" ({quote(name)})" if name else "")

    others = [c for c, heading in enumerate(headings) if c != layout.column]
    others = [c for c in others if not _repeats_dates(numbers, c, headings[c], dates, where)]
    written = sheet.cells[rows, layout.column]
    if len(set(written)) < len(written):  # a long table may have its years twice
        others = [c for c in others if (body[:, c] != written).any()]
    is_text = (texts > 0) & (counts == 0)
    others = [c for c in others if not (is_text[c] and ANNOTATION.fullmatch(headings[c]))]
    if sheet.is_transposed:  # under a table with dates across, a bare name is a footnote
        filled = (body != "").sum(axis=0)
        others = [c for c in others if filled[c] > is_text[c] or c < layout.column]
    constant = [c for c in others if is_text[c] and (body[:, c] == body[0, c]).all()]
    if long := long_names(numbers, headings, others, dates, layout.column, name_columns):
        kept = long.values
        if long.unused:
            left_out = listing(quote(header.names[column]) for column in long.unused)
            warn(f"{sheet.source}: of a long table only the values are read, not {left_out}.")
    else:
        others = [column for column in others if column not in constant]
        kept = _wide_columns(sheet, header, numbers, others, has_values, wanted)
    for column in kept:
        if not header.names[column]:
            row = int(np.argmax(numbers.is_number[:, column]))
            raise InputError(
                f"{where(row, column)}: {quote(body[row, column])} has no series name above it. "
                "Name the column, or put quotes around numbers that contain the separator."
            )
    decimal = options.decimal or ("." if is_eurostat_tsv(layout) else None)
    groups = pd.Series(long.names).groupby(long.names, sort=False).indices if long else {}
    check_size(0, max(len(groups), 1) * len(kept), sheet.source)
    values = numbers.values(kept, decimal, sheet.separator, where)

    def series(name: str, column: int, own: np.ndarray) -> Column:
        own_dates, settings = dates.take(own) if long else dates, header.settings[column]
        return Column(
            name, own_dates, values[own, column], lambda i: where(own[i], column), settings
        )

    if long is None:
        every = np.arange(len(rows))
        columns = [series(header.names[column], column, every) for column in kept]
        columns = _unfolded(columns, sheet.name) if (dates.kinds == "A").all() else columns
    elif "" in groups and not np.isnan(values[np.ix_(groups[""], kept)]).all():
        place = sheet.where(rows[groups[""][0]], layout.column)
        raise InputError(f"{place}: this row names no series. Fill in the name in every row.")
    else:
        columns = [
            series(name if len(kept) == 1 else f"{header.names[column]}_{name}", column, own)
            for column in kept
            for name, own in groups.items()
            if name
        ]
    if not (name_rows or name_columns):
        look_over(layout, header.row, [(c.name, c.count) for c in columns], wanted)
    if long and wanted is None:
        check_labels(sheet, groups, dates.months)
    facts = tuple(cell_text(body[0, column]) for column in constant)
    return Table(sheet, columns, () if long and long.has_keys else facts, (*facts, *header.titles))


def _unfolded(columns: list[Column], name: str) -> list[Column]:
    """Years down the side and all the months or quarters across the top are one series, `name`."""
    parts = [part_of_year(column.name) for column in columns]
    stamps = [readings(f"2000 {part}")[CERTAIN] for part in parts if part]
    if not stamps or not len(set(stamps)) == len(stamps) == PER_YEAR[stamps[0].kind]:
        return columns
    pieces = iter(stamps)
    for position, column in enumerate(columns):
        if parts[position]:
            kind, _, month, _ = next(pieces)
            years = (1970 + column.dates.months // 12).tolist()
            dates = Dates.of([Stamp(kind, year, month) for year in years])
            columns[position] = replace(column, name=name or "value", dates=dates)
    return columns


def _is_row_number(cells: np.ndarray) -> bool:
    """The 0, 1, 2, ... or 1, 2, 3, ... that pandas and R write down the side of a table."""
    first = cell_text(cells[0])
    return first in ("0", "1") and all(
        cell_text(cell) == str(number) for number, cell in enumerate(cells, int(first))
    )


def _repeats_dates(
    numbers: Numbers, column: int, heading: str, dates: Dates, where: Callable[[int, int], str]
) -> bool:
    """Whether a column only gives the dates again. Other dates would belong to other values."""
    if heading in CALENDAR_HEADINGS:
        return True
    is_headed = not heading or heading in DATE_HEADINGS
    if not is_headed and numbers.is_number[:, column].any():
        return False
    cells = numbers.cells[:, column]
    seen = set()
    stray = None
    for row in np.flatnonzero(cells != "").tolist():
        cell, month = cells[row], dates.months[row]
        if (cell, month) in seen:
            continue
        if isinstance(cell, float) or not (stamps := readings(cell).values()):
            return False
        seen.add((cell, month))
        if stray is None and not any(_holds(stamp, month, dates.kinds[row]) for stamp in stamps):
            stray = row
    if stray is not None and is_headed:
        raise InputError(
            f"{where(stray, column)}: {quote(cells[stray])} is a second date in its row. Put "
            "tables with different dates in separate sheets or files."
        )
    return bool(seen) and stray is None


def _holds(stamp: Stamp, month: int, kind: str) -> bool:
    """Whether two dates fall in the same one of their longer periods."""
    length = max(MONTHS.get(stamp.kind, 1), MONTHS[kind])
    return (12 * (stamp.year - 1970) + stamp.month - 1) // length == month // length


def _wide_columns(
    sheet: Sheet,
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
            is_wanted = fold(name) in wanted or any(w.endswith(f".{fold(name)}") for w in wanted)
            kept += [column] if is_wanted else []
        elif has_text and not numbers.is_number[:, column].any():
            left_out.append(quote(name))
        else:
            kept.append(column)
    if left_out and kept:
        warn(f"{sheet.source}: left out for holding only text: {listing(left_out)}.")
    return kept
