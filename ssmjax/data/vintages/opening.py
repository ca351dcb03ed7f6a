"""Which kind of vintages did the user give?"""

import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ssmjax.data.reading.columns.specification import is_table, read_table
from ssmjax.data.reading.revisions.history import History
from ssmjax.data.reading.revisions.recognition import histories_in
from ssmjax.data.reading.revisions.tables import plain_release_table
from ssmjax.data.reading.series.contents import Contents
from ssmjax.data.reading.sheets.containers import file_sheets, frame_sheet, stem
from ssmjax.data.reading.sheets.sheet import Options, Sheet, warn
from ssmjax.data.reading.sources import Source, as_path, listed_sources, load_table
from ssmjax.data.text import fold, keyword, listing
from ssmjax.data.vintages.folder import DATED_NAME, entries, folder_vintages, table_file
from ssmjax.data.vintages.histories import history_vintages
from ssmjax.data.vintages.mapping import Vintages
from ssmjax.errors import DataWarning, InputError


def open_vintages(
    sources: Source | Iterable[Source], series: Source | None, options: Options
) -> Vintages:
    """From a folder with a file for each day, or from files that hold the series' histories."""
    given, names = listed_sources(sources)
    places = [s if isinstance(s, pd.DataFrame) else as_path(s) for s in given]
    first = places[0]
    if len(places) == 1 and isinstance(first, Path) and first.is_dir():
        if not _holds_histories(first, options):
            return folder_vintages(first, series, options)
        series = table_file(first, first.resolve().parent) if series is None else series
    contents = Contents(listing(names, 3))
    histories, others, tables = _read(places, names, options)
    if not histories:
        raise InputError(
            f"{contents.source} holds no vintages. Give a table with the columns series, date, "
            "released and value, a triangle with a column for each day of release, or a folder "
            "with a file for each day. For a single vintage, use read_panel."
        )
    if others:
        warn(f"Left out for having no days of release: {listing(others)}.")
    if series is not None:
        contents.table, contents.table_source = load_table(series, options)
    elif tables:
        contents.table, contents.table_source = read_table(tables[0]), tables[0].source
    elif isinstance(first, Path) and (beside := table_file(first.parent)):
        table, source = load_table(beside, options)
        found = {fold(history.column.name) for history in histories}
        if absent := listing(name for name in table.index if fold(name) not in found):
            warn(f"{source} is not taken as the series table, since the data lack {absent}.")
        else:
            contents.table, contents.table_source = table, source
    return history_vintages(histories, contents)


def _read(
    places: list[Path | pd.DataFrame], names: list[str], options: Options
) -> tuple[list[History], list[str], list[Sheet]]:
    """The histories, the files that have none, and the sheets that are named as series tables."""
    histories: list[History] = []
    others: list[str] = []
    tables: list[Sheet] = []
    for place, name in zip(places, names, strict=True):
        if isinstance(place, pd.DataFrame):
            found = histories_in(frame_sheet(place, name), options)
            histories, others = histories + found, others + [name] * (not found)
            continue
        for file in _files(place) if place.is_dir() else [place]:
            found, own = _read_file(file, options)
            histories, tables = histories + found, tables + own
            others += [] if found or own else [str(file)]
    return histories, others, tables


def _read_file(path: Path, options: Options) -> tuple[list[History], list[Sheet]]:
    if histories := plain_release_table(path, options):
        return histories, []
    tables = []
    for sheet in file_sheets(path, options):
        if keyword(sheet.name) == "series" and is_table(sheet):
            tables.append(sheet)
        elif not _is_readme(sheet.name):
            histories += histories_in(sheet, options)
    return histories, tables


def _files(folder: Path) -> list[Path]:
    """A folder's files, and those of the archives that were unpacked in it."""
    inside = [entries(path) if path.is_dir() else [path] for path in entries(folder)]
    return [f for files in inside for f in files if f.is_file() and not _is_readme(f.name)]


def _is_readme(name: str) -> bool:
    return "readme" in keyword(name) or fold(name).startswith("licen")


def _holds_histories(folder: Path, options: Options) -> bool:
    """Names that differ only in their dates are vintages. Otherwise the first files tell."""
    dated = [path for path in entries(folder) if DATED_NAME.search(path.name)]
    rests = {keyword(DATED_NAME.sub("", stem(path))) for path in dated}
    if len(dated) > 1 and len(rests) == 1 and "starting" not in rests.pop():  # as ALFRED's are
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for file in [path for path in dated if path.is_file()][:1] if dated else _files(folder):
            try:
                histories, _ = _read_file(file, options)
            except InputError:
                return not dated  # reading it again gives the message
            if any(len(history.days) > bool(dated) for history in histories):
                return True
    return False
