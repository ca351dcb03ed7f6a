"""Signs that a table was misunderstood: rows of the wrong length, and series that make no sense."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.columns.layout import Layout
from ssmjax.data.reading.columns.names import are_line_numbers
from ssmjax.data.reading.columns.numbers import is_number
from ssmjax.data.reading.sheets.sheet import Sheet, warn
from ssmjax.data.text import fold, keyword, listing, quote
from ssmjax.errors import InputError

_VALUE = r"-[\d.,]+|[1-9]\d{2,}[.,]\d+"  # not a code such as 01.1 or 10.5
_REMEDY = (
    "Say where the names are with `name_row` or `name_column` (--name-row, --name-column), or "
    "list the series in a table (--series)."
)


def check_widths(layout: Layout, header: int, is_stated: Sequence[bool]) -> None:
    """A separator too few or too many would move values to another series.

    `is_stated` marks the columns for which the file has a setting, such as a transform.
    """
    sheet = layout.sheet
    if sheet.widths is None:
        return
    widths, own = sheet.widths[layout.rows], sheet.widths[header]
    usual = np.bincount(widths).argmax()
    last_filled = np.where(sheet.cells[layout.rows] != "", sheet.columns, 0).max(axis=1)
    odd = layout.rows[(widths != usual) & (widths > 1)]
    omits_empty_ends = len(odd) > 1 and (widths == last_filled).all()  # as the ECB does
    if len(odd) and not omits_empty_ends:
        warn(
            f"{sheet.source}, row {sheet.rows[odd[0]]} has {sheet.widths[odd[0]]} cells where most "
            f"rows have {usual}. They are read from the left: check that no separator is missing."
        )
    place = f"{sheet.source}: the header in row {sheet.rows[header]} has"
    named = np.where(sheet.cells[: layout.rows[0]] != "", sheet.columns, 0)
    named = named[[row == header or not _is_figures(layout, row) for row in range(len(named))]]
    beyond = np.flatnonzero(sheet.columns > named.max()).tolist()
    has_figures = any(is_stated[c] or any(map(is_number, sheet.cells[:, c])) for c in beyond)
    if has_figures and (own < usual or any(is_stated[c] for c in beyond)):
        raise InputError(
            f"{place} {min(own, named.max())} cells while the rows below it have {usual}, so a "
            "series name is missing, and values would move to another series. Add the name, or "
            "put quotes around numbers that contain the separator."
        )
    if (last_name := sheet.columns[sheet.cells[header] != ""].max(initial=0)) > widths.max():
        problem = (
            f"{place} {last_name} cells while no row of data has more than {widths.max()}. Remove "
            "the name that has no column, or put quotes around names that contain the separator."
        )
        if not omits_empty_ends:
            raise InputError(problem)
        warn(problem)
    elif own < usual and named.max() < usual and not beyond:
        warn(f"{place} {own} cells while the rows below it have {usual}. Is a name missing?")


def _is_figures(layout: Layout, row: int) -> bool:
    cells = np.delete(layout.sheet.cells[row], layout.column)
    return all(map(is_number, cells[cells != ""]))


def check_labels(sheet: Sheet, groups: Mapping[str, np.ndarray], months: np.ndarray) -> None:
    """In a long table, a slip in a label takes one row from its series and makes another of it."""
    lone = [name for name, rows in groups.items() if len(rows) == 1 and name]
    latest = months.max()  # at which a series may be new
    lone = [name for name in lone if months[groups[name][0]] < latest]
    if lone and np.median([len(rows) for rows in groups.values()]) > 3:
        warn(f"{sheet.source}: only one row is labelled {listing(map(quote, lone), 3)}. A slip?")


def look_over(
    layout: Layout, header: int, counts: list[tuple[str, int]], wanted: Collection[str] | None
) -> None:
    """Refuse series that no one would have meant. `counts` has the number of values of each."""
    sheet = layout.sheet
    names = list(dict.fromkeys(name for name, count in counts if count))
    if len(names) < 3 or (wanted is not None and any(fold(name) in wanted for name in names)):
        return
    is_marked = keyword(sheet.cells[header, layout.column]) in DATE_HEADINGS
    is_one_date = len(set(sheet.cells[layout.rows, layout.column])) == 1
    is_one_each = sum(count for _, count in counts) == len(names)
    if is_one_each and not (is_one_date and (is_marked or len(sheet.cells) == 2)):
        raise InputError(
            f"{sheet.source} would give {len(names)} series of one value each "
            f"({listing(names, 3)}), so its layout is not understood. {_REMEDY}"
        )
    if not is_marked and sum(bool(re.fullmatch(_VALUE, name)) for name in names) > len(names) / 2:
        raise InputError(
            f"{sheet.source}: the series' names look like values ({listing(names, 3)}), so its "
            f"layout is not understood. {_REMEDY}"
        )
    if are_line_numbers(names):
        problem = f"{sheet.source}: the series' names are only line numbers ({listing(names, 3)})"
        if sheet.is_transposed or not is_marked or len(layout.above) > 1:
            raise InputError(f"{problem}, so its layout is not understood. {_REMEDY}")
        warn(f"{problem}. Is the row of names missing?")
