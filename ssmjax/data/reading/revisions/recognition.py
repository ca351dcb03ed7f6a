"""Does a sheet hold several vintages? A panel takes the last of them."""

from collections.abc import Collection
from dataclasses import replace

from ssmjax.data.reading.columns.calendars import by_calendar
from ssmjax.data.reading.columns.codes import without_codes, without_words
from ssmjax.data.reading.columns.extraction import Table, read_columns
from ssmjax.data.reading.columns.layout import find_layout
from ssmjax.data.reading.revisions.history import History, as_day
from ssmjax.data.reading.revisions.tables import release_table
from ssmjax.data.reading.revisions.triangles import triangles
from ssmjax.data.reading.sheets.sheet import Options, Sheet, warn
from ssmjax.data.text import fold, listing


def histories_in(sheet: Sheet, options: Options) -> list[History]:
    """The series of a table of releases or of a triangle. Any other sheet has none."""
    if histories := release_table(sheet, options, is_expected=True):
        return histories
    table = _table(sheet, options, None)
    return triangles(table, options, is_expected=True) if table else []


def latest_table(sheet: Sheet, options: Options, wanted: Collection[str] | None) -> Table | None:
    """A sheet's series, in their last vintage if it has several. None if it has no dates."""
    if not (histories := release_table(sheet, options, is_expected=False)):
        table = _table(sheet, options, wanted)
        if table is None or any(fold(column.name) in (wanted or ()) for column in table.columns):
            return table
        if not (histories := triangles(table, options, is_expected=False)):
            return table
    days = {day for history in histories for day in history.days.tolist()}
    if len(days) > 1:
        names = listing((history.column.name for history in histories), 3)
        warn(
            f"{sheet.source} holds {len(days)} vintages of {names}. The last is read, that of "
            f"{as_day(max(days))}. For all of them, use read_vintages (backtest --vintages)."
        )
    return Table(sheet, [history.on(max(days)) for history in histories])


def _table(sheet: Sheet, options: Options, wanted: Collection[str] | None) -> Table | None:
    if not (layout := find_layout(without_words(sheet, options))):
        return None
    layouts = [own for part in by_calendar(layout) if (own := find_layout(part))] or [layout]
    tables = [read_columns(own, options, wanted) for own in layouts]
    columns = [column for table in tables for column in table.columns]
    return replace(tables[0], columns=without_codes(columns, options))
