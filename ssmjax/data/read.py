"""`read_panel` and `read_vintages`."""

from collections.abc import Iterable, Sequence

from ssmjax.data.panel import Panel
from ssmjax.data.reading.sheets.sheet import Codes, Numbering, Options
from ssmjax.data.reading.sources import Source, read_contents
from ssmjax.data.vintages.mapping import Vintages
from ssmjax.data.vintages.opening import open_vintages


def read_panel(
    path: Source | Iterable[Source],
    *,
    series: Source | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    name_row: Numbering = None,
    name_column: Numbering = None,
    missing: Codes = None,
) -> Panel:
    """Read a panel folder, a workbook, a file, or a list of them merged.

    Tables may be wide or long, in CSV, TSV, xlsx, xls, ods, Parquet or Stata. Where a file is
    ambiguous, the error says which of the options below settles it.

    Args:
        path: what to read. A DataFrame is read like a file.
        series: the series table or its file, in place of any found in `path`. It selects series.
        sheet: the sheet of a workbook to read, or several. By default, all visible sheets.
        encoding: of text files.
        decimal: the decimal mark, "." or ",".
        dayfirst: whether 01/02/2020 is the first of February.
        name_row, name_column: where the series' names are, counted from 1; several are joined.
        missing: the numbers or words that mark a missing value. By default 99999, -999 and their
            kin do, with a warning, where they are far out of line. With `[]`, no number does.
    """
    options = Options(sheet, encoding, decimal, dayfirst, name_row, name_column, missing)
    return read_contents(path, series, options).panel()


def read_vintages(
    folder: Source | Iterable[Source],
    *,
    series: Source | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    name_row: Numbering = None,
    name_column: Numbering = None,
    missing: Codes = None,
) -> Vintages:
    """Read real vintages, as a dict from day to panel in date order. Each is made on first use.

    A month stands for its last day. A series that only some vintages have is empty in the others.
    `.as_of(day)` gives the latest vintage by any day. The other options are `read_panel`'s.

    Args:
        folder: a folder of files or panel folders that are named by their day, as 2020-05-29.csv.
            Or a table of releases (series, date, released, value), a download from ALFRED or a
            triangle of revisions: a file or a DataFrame, or a folder or a list of them.
        series: the series table. By default, the series.csv in the folder or beside it.
    """
    options = Options(sheet, encoding, decimal, dayfirst, name_row, name_column, missing)
    return open_vintages(folder, series, options)
