"""`read_panel` and `read_vintages`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from ssmjax.data.dates import last_day, period_index
from ssmjax.data.files import PathLike
from ssmjax.data.panel import Panel
from ssmjax.data.reading.sheets.containers import is_data_file, stem
from ssmjax.data.reading.sheets.sheet import Numbering, Options, warn
from ssmjax.data.reading.sources import Source, as_path, read_contents
from ssmjax.data.text import keyword, listing
from ssmjax.errors import InputError

_DATED_NAME = re.compile(r"(?<!\d)(\d{4})(?:-rev)?[-_.m]?(\d\d)(?:[-_.]?(\d\d))?(?!\d)", re.I)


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
    """
    options = Options(sheet, encoding, decimal, dayfirst, name_row, name_column)
    return read_contents(path, series, options).panel()


def read_vintages(
    folder: PathLike,
    *,
    series: Source | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    name_row: Numbering = None,
    name_column: Numbering = None,
) -> dict[pd.Timestamp, Panel]:
    """Read files or panel folders that are named by the day of their publication, in date order.

    A name with only a month, such as 2020-05.csv, stands for that month's last day. The table is
    by default the series.csv in `folder` or its parent. A series in the table that only some
    vintages have is empty in the others. The options are those of `read_panel`.
    """
    folder = as_path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds the vintages.")
    options = Options(sheet, encoding, decimal, dayfirst, name_row, name_column)
    paths = _dated_paths(folder)
    shared = _table_file(folder) or _table_file(folder.resolve().parent)
    vintages = {
        day: read_contents(
            path, (_table_file(path) or shared) if series is None else series, options
        )
        for day, path in paths.items()
    }
    ever = {name: f for vintage in vintages.values() for name, f in vintage.frequencies.items()}
    for vintage in vintages.values():
        listed = [] if vintage.table is None else vintage.table.index.intersection(list(ever))
        for name in set(listed) - vintage.frequencies.keys():
            vintage.by_frequency[ever[name]][name] = pd.Series(
                [], period_index([], ever[name]), float
            )
    return {day: vintage.panel() for day, vintage in vintages.items()}


def _table_file(folder: Path) -> Path | None:
    return next(filter(_is_table_file, sorted(folder.glob("*"))), None)


def _is_table_file(path: Path) -> bool:
    return is_data_file(path) and keyword(stem(path)) == "series"


def _dated_paths(folder: Path) -> dict[pd.Timestamp, Path]:
    paths: dict[pd.Timestamp, Path] = {}
    undated = []
    for path in sorted(folder.iterdir()):
        if not (is_data_file(path) or path.is_dir()) or path.name.startswith("."):
            continue
        if not (match := _DATED_NAME.search(path.name)):
            undated += [] if _is_table_file(path) else [path.name]
            continue
        try:
            day = last_day("-".join(filter(None, match.groups()))).to_timestamp()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if paths.setdefault(day, path) != path:
            raise InputError(
                f"{paths[day]} and {path} are both the vintage of {day:%Y-%m-%d}. Keep one, or "
                "put the files of one vintage in a folder named by its day."
            )
    if not paths:
        raise InputError(f"{folder} holds no vintages. Name each by its day, as in 2016-06-29.csv.")
    if undated:
        warn(f"{folder}: left out for having no date in the name: {listing(undated)}.")
    return dict(sorted(paths.items()))
