"""From files, folders and frames to their `Contents`."""

import os
from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ssmjax.data.dates import DAYS, Dates
from ssmjax.data.files import PathLike, unescape
from ssmjax.data.frames import assemble
from ssmjax.data.parts import COMPANIONS, DATA, PARTS
from ssmjax.data.reading.columns import toolbox
from ssmjax.data.reading.columns.extraction import Column, Table
from ssmjax.data.reading.columns.layout import find_layout, no_data
from ssmjax.data.reading.columns.specification import (
    foreign_codes,
    is_catalogue,
    is_table,
    is_written_by_panel,
    only_frequencies,
    read_table,
)
from ssmjax.data.reading.revisions.recognition import latest_table
from ssmjax.data.reading.series.contents import Contents
from ssmjax.data.reading.series.indicators import named_by_file
from ssmjax.data.reading.series.merge import merge_columns
from ssmjax.data.reading.series.namesakes import at_one_frequency, tell_apart
from ssmjax.data.reading.sheets.containers import file_sheets, frame_sheet, is_data_file, stem
from ssmjax.data.reading.sheets.sheet import Options, Sheet, warn
from ssmjax.data.table import parse_table
from ssmjax.data.text import fold, keyword, listing, quote
from ssmjax.errors import InputError

Source: TypeAlias = PathLike | pd.DataFrame
_ROLES = {keyword(role): role for role in (*PARTS, "series")}


def read_contents(
    sources: Source | Iterable[Source], series: Source | None, options: Options
) -> Contents:
    """Read files, folders and frames, with the table `series` in place of any among them."""
    given, names = listed_sources(sources)
    sheets: list[Sheet] = []
    spare: list[Path] = []
    for source, name in zip(given, names, strict=True):
        if isinstance(source, pd.DataFrame):
            sheets.append(frame_sheet(source, name))
            continue
        files, others = _files(as_path(source))
        sheets += [sheet for file in files for sheet in file_sheets(file, options)]
        spare += others
    _check_found(options.sheets, sheets, listing(names, 3))
    contents = contents_of(sheets, listing(names, 3), series, options)
    if spare and contents.table is not None and set(contents.table.index) - set(contents.series):
        sheets += [replace(s, is_optional=True) for f in spare for s in file_sheets(f, options)]
        contents = contents_of(sheets, contents.source, series, options)
    return contents


def listed_sources(sources: Source | Iterable[Source]) -> tuple[list[Source], list[str]]:
    """One source or several as a list, and how messages name each."""
    is_single = isinstance(sources, str | os.PathLike | pd.DataFrame | bytes)
    given: list = list(sources) if isinstance(sources, Iterable) and not is_single else [sources]
    if not given:
        raise InputError("No file was given. Name at least one file or folder.")
    return given, [
        f"DataFrame {i}" if isinstance(source, pd.DataFrame) else str(source)
        for i, source in enumerate(given, 1)
    ]


def _check_found(wanted: list[str], sheets: list[Sheet], source: str) -> None:
    """Each workbook has one of the chosen sheets. Each of those must also be in a workbook."""
    found = {fold(sheet.name) for sheet in sheets if sheet.file}
    if len(wanted) > 1 and found and (absent := [n for n in wanted if fold(n) not in found]):
        raise InputError(f"{source} has no sheet {quote(absent[0])}. Correct `sheet` (--sheet).")


def contents_of(
    sheets: list[Sheet], source: str, series: Source | None, options: Options
) -> Contents:
    """Sort sheets into the series table, the data, and published totals and current prices."""
    contents = Contents(source)
    lists = [sheet for sheet in sheets if is_table(sheet) or _is_named_table(sheet)]
    data = [sheet for sheet in sheets if not any(sheet is other for other in lists)]
    if series is not None:
        contents.table, contents.table_source = load_table(series, options)
    elif own := _own_table(lists):
        contents.table, contents.table_source = read_table(own), own.source
    is_verbatim = any(map(is_written_by_panel, lists))
    _add_series(contents, data, replace(options, is_verbatim=is_verbatim))
    if not contents.series and (data or not lists):
        raise no_data(data[0]) if data else InputError(f"{source} holds no table of data.")
    toolbox.complete(contents.settings, contents.frequencies, sheets)
    if series is None and contents.is_unrelated and own and _is_guess(own):
        warn(f"{own.source} lists none of the series, so it is not taken as the series table.")
        return contents_of(data, source, None, options)
    if series is None and own and _is_legend(own) and contents.series:
        listed = set(() if contents.table is None else contents.table.index)
        if absent := listing(sorted(listed - contents.series.keys())):
            warn(f"{own.source} is not taken as the series table, since the data lack {absent}.")
            return contents_of(data, source, None, options)
        if others := [name for name in contents.series if name not in listed]:
            warn(f"{own.source} is taken as the series table, and leaves out {listing(others)}.")
    return contents


def _own_table(lists: list[Sheet]) -> Sheet | None:
    """Of the sheets that list series, the series table. Providers add lists in their own codes."""
    tables = []
    for sheet in [sheet for sheet in lists if _role(sheet) == "series"] or lists:
        if _is_guess(sheet) and is_catalogue(sheet):
            continue
        if _is_guess(sheet) and (heading := foreign_codes(sheet)):
            warn(
                f"{sheet.source} is not taken as the series table, since its column "
                f"{quote(heading)} has codes of its own."
            )
        else:
            tables.append(sheet)
    if len(tables) > 1:
        tables = [table for table in tables if not _is_legend(table)]
    if len(tables) > 1:
        raise InputError(
            f"There are several series tables: {listing(table.source for table in tables)}. "
            "Keep one, or name it with `series` (--series)."
        )
    return tables[0] if tables else None


def _is_guess(sheet: Sheet) -> bool:
    return sheet.is_optional and _role(sheet) != "series"


def _is_legend(sheet: Sheet) -> bool:
    return _is_guess(sheet) and only_frequencies(sheet)


def _add_series(contents: Contents, sheets: list[Sheet], options: Options) -> None:
    table = contents.table
    stated = {} if table is None else table["frequency"].to_dict()
    spellings = {fold(name): name for name in stated}
    found = [_respelt(_read(sheet, options, spellings), spellings) for sheet in sheets]
    tables = [own for own in found if _role(own.sheet) not in COMPANIONS]
    for own in found:
        if (role := _role(own.sheet)) not in COMPANIONS:
            continue
        if _is_companion(role, own.columns, [c for t in tables for c in t.columns], table):
            merged = merge_columns(own.columns, {column.name: "Q" for column in own.columns})
            contents.companions[role] = assemble(merged["Q"], "Q")
        else:
            tables.append(own)
    tables = named_by_file(tell_apart(tables, stated), stated)
    tables = [_respelt(own, spellings) for own in tables]
    if table is not None:  # a clash in a series that is not used does no harm
        tables = [replace(t, columns=[_if_used(c, stated) for c in t.columns]) for t in tables]
    columns = at_one_frequency(tables, stated)
    contents.by_frequency = merge_columns(columns, stated)
    for column in columns:
        contents.settings[column.name] = column.settings | contents.settings.get(column.name, {})


def _if_used(column: Column, used: Container[str]) -> Column:
    if column.name in used:
        return column
    return replace(column, dates=Dates.of([]), values=column.values[:0])


def load_table(series: Source, options: Options) -> tuple[pd.DataFrame, str]:
    """The parsed series table from a file or a frame, and how messages name it."""
    if not isinstance(series, str | os.PathLike):
        return parse_table(series), "The series table"
    sheets = file_sheets(as_path(series), replace(options, sheet=None))
    for sheet in sorted(sheets, key=lambda sheet: not is_table(sheet)):
        return read_table(sheet), sheet.source
    raise InputError(f"{series} holds no series table. Give a CSV file or a workbook.")


def as_path(source: object) -> Path:
    """The path that a user gave."""
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        raise InputError(f"{quote(source)} is not a path. Name a file or a folder.")
    if "://" in str(source):
        raise InputError(f"{source} is an address. Download the file, and name the copy.")
    return Path(os.path.expanduser(source))


def _files(path: Path) -> tuple[list[Path], list[Path]]:
    """The files to read, and a panel folder's others, which count only if its table needs them."""
    if not os.path.isdir(path):
        return [path], []
    files = sorted(file for file in path.iterdir() if is_data_file(file) and file.is_file())
    if not files:
        raise InputError(
            f"{path} holds no data files. A panel folder has monthly.csv, quarterly.csv or both, "
            "and usually series.csv."
        )
    roles = {file: _ROLES.get(keyword(stem(file)), "") for file in files}
    present = set(roles.values())
    if not (present & DATA.keys() or ("series" in present and present & DAYS.keys())):
        return [file for file in files if not fold(file.name).startswith(("readme", "licen"))], []
    named = sorted(filter(roles.get, files), key=lambda f: list(_ROLES.values()).index(roles[f]))
    return named, [file for file in files if not roles[file]]


def _role(sheet: Sheet) -> str:
    return _ROLES.get(keyword(sheet.name), "")


def _is_named_table(sheet: Sheet) -> bool:
    """A series.csv without dates is meant as the table, whatever is wrong with its header."""
    return _role(sheet) == "series" and not sheet.is_optional and find_layout(sheet) is None


def _read(sheet: Sheet, options: Options, spellings: dict[str, str]) -> Table:
    """A sheet's series. `spellings` has the folded names of the series table, if there is one."""
    role = _role(sheet)
    wanted = None if not spellings or role in COMPANIONS else spellings.keys()
    try:
        table = latest_table(sheet, options, wanted)
    except InputError as error:
        if not sheet.is_optional:
            raise
        raise InputError(
            f"{error} If these are not data, choose a file or a `sheet` (--sheet)."
        ) from None
    if table is None:
        if role in PARTS and spellings and len(sheet.cells) == 1:
            return Table(sheet, _without_rows(sheet, PARTS[role]))
        if sheet.is_optional:
            return Table(sheet, [])
        raise no_data(sheet)
    if sheet.is_optional and not role and not any(column.count for column in table.columns):
        return Table(sheet, [c for c in table.columns if fold(c.name) in spellings])
    for column in table.columns if role in DAYS and spellings else ():
        column.settings["frequency"] = DAYS[role]
    return table


def _respelt(table: Table, spellings: dict[str, str]) -> Table:
    """The table with its names in the letter case of the series table."""
    present = {column.name for column in table.columns}
    columns = [
        column
        if (name := spellings.get(fold(column.name), column.name)) in present
        else replace(column, name=name)
        for column in table.columns
    ]
    return replace(table, columns=columns)


def _without_rows(sheet: Sheet, frequency: str) -> list[Column]:
    """The series of a panel folder's file that has a header and no periods."""
    return [Column.empty(unescape(str(name)), frequency) for name in sheet.cells[0, 1:]]


def _is_companion(
    role: str, own: list[Column], data: list[Column], table: pd.DataFrame | None
) -> bool:
    """A file called gdp holds published totals, unless it is the only source of a series."""
    if table is None:
        return role == "current_prices" and bool(data)
    lacking = set(table.index) - {column.name for column in data}
    return not any({c.name, f"{role}.{c.name}"} & lacking for c in own)
