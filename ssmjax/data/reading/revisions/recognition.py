"""Does a sheet hold several vintages? A panel takes the last of them."""

from collections.abc import Collection

from ssmjax.data.reading.columns.extraction import Table, read_columns
from ssmjax.data.reading.columns.layout import find_layout
from ssmjax.data.reading.revisions.history import History, as_day
from ssmjax.data.reading.revisions.tables import release_table
from ssmjax.data.reading.revisions.triangles import triangles
from ssmjax.data.reading.sheets.sheet import Options, Sheet, warn
from ssmjax.data.text import fold, keyword, listing
from ssmjax.errors import InputError


def histories_in(sheet: Sheet, options: Options) -> list[History]:
    """The series of a table of releases or of a triangle. Any other sheet has none."""
    if histories := release_table(sheet, options):
        return histories
    table = _table(sheet, options, None)
    return triangles(table, options, is_expected=True) if table else []


def latest_table(sheet: Sheet, options: Options, wanted: Collection[str] | None) -> Table | None:
    """A sheet's series, in their last vintage if it has several. None if it has no dates."""
    try:
        histories = release_table(sheet, options)
    except InputError:  # a column such as "release" need not hold days
        if _is_alfred(sheet):
            raise
        histories = []
    if not (any(history.is_revised for history in histories) or (histories and _is_alfred(sheet))):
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
    layout = find_layout(sheet)
    return read_columns(layout, options, wanted) if layout else None


def _is_alfred(sheet: Sheet) -> bool:
    return "realtimestartdate" in map(keyword, sheet.cells[:1, :4].flat)
