"""`Contents`: the series and the series table in a set of files and folders."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ssmjax.data.dates import frequency_of
from ssmjax.data.files import PathLike, unescape
from ssmjax.data.frames import assemble
from ssmjax.data.panel import COMPANIONS, DATA, Panel
from ssmjax.data.reading.columns import Column, read_columns
from ssmjax.data.reading.containers import file_sheets, frame_sheet, is_data_file, stem
from ssmjax.data.reading.layout import find_layout, no_data
from ssmjax.data.reading.merge import merge_columns
from ssmjax.data.reading.sheet import Options, Sheet
from ssmjax.data.reading.specification import is_table, read_table
from ssmjax.data.table import parse_table
from ssmjax.data.text import fold, keyword, listing, quote, suggest
from ssmjax.errors import InputError

Source: TypeAlias = PathLike | pd.DataFrame
_ROLES = {keyword(role): role for role in (*DATA, *COMPANIONS, "series")}


@dataclass
class Contents:
    """What was read, before it is checked as a panel."""

    source: str
    table: pd.DataFrame | None = None
    table_source: str = "The series table"
    series: dict[str, pd.Series] = field(default_factory=dict)
    settings: dict[str, dict[str, str]] = field(default_factory=dict)
    companions: dict[str, pd.DataFrame] = field(default_factory=dict)

    def panel(self) -> Panel:
        """The panel. What the table leaves open is taken from the data files."""
        if not self.series:
            raise InputError(
                f"{self.source} holds a series table but no data. Read it with the data: "
                "read_panel(data, series=table)."
            )
        table = self.table
        if table is None:
            table = parse_table(pd.DataFrame(index=list(self.series)))
        for name in table.index.difference(list(self.series), sort=False):
            unlisted = [other for other in self.series if other not in table.index]
            raise InputError(
                f"{self.table_source} lists {quote(name)}, which is not in {self.source}. "
                + (suggest(name, unlisted) if unlisted else "Add its data, or remove its row.")
            )
        table = table.copy()
        for column in ("transform", "description"):
            found = [self.settings.get(name, {}).get(column, "") for name in table.index]
            if any(found):
                given = table[column] if column in table else [""] * len(table)
                table[column] = [own or other for own, other in zip(given, found, strict=True)]
        frames = {
            role: assemble(
                {n: self.series[n] for n in table.index if frequency_of(self.series[n].index) == f},
                f,
            )
            for role, f in DATA.items()
        }
        return Panel(**frames, **self.companions, series=table)


def read_contents(
    sources: Source | Iterable[Source], series: Source | None, options: Options
) -> Contents:
    """Read files, folders and frames, with the table `series` in place of any among them."""
    is_single = isinstance(sources, str | os.PathLike | pd.DataFrame | bytes)
    given = list(sources) if isinstance(sources, Iterable) and not is_single else [sources]
    if not given:
        raise InputError("No file was given. Name at least one file or folder.")
    names = [f"DataFrame {i}" if isinstance(s, pd.DataFrame) else s for i, s in enumerate(given, 1)]
    sheets: list[Sheet] = []
    spare: list[Path] = []
    for source, name in zip(given, names, strict=True):
        if isinstance(source, pd.DataFrame):
            sheets.append(frame_sheet(source, str(name)))
            continue
        files, others = _files(as_path(source))
        sheets += [sheet for file in files for sheet in file_sheets(file, options)]
        spare += others
    contents = contents_of(sheets, listing(names, 3), series, options)
    if spare and contents.table is not None and set(contents.table.index) - set(contents.series):
        sheets += [replace(s, is_optional=True) for f in spare for s in file_sheets(f, options)]
        contents = contents_of(sheets, contents.source, series, options)
    return contents


def contents_of(
    sheets: list[Sheet], source: str, series: Source | None, options: Options
) -> Contents:
    """Sort sheets into the series table, the data, and published totals and current prices."""
    contents = Contents(source)
    tables = [sheet for sheet in sheets if is_table(sheet) or _is_named_table(sheet)]
    sheets = [sheet for sheet in sheets if not any(sheet is table for table in tables)]
    tables = [sheet for sheet in tables if _role(sheet) == "series"] or tables
    if series is not None:
        contents.table, contents.table_source = load_table(series, options)
    elif len(tables) > 1:
        raise InputError(
            f"There are several series tables: {listing(table.source for table in tables)}. "
            "Keep one, or name it with `series` (--series)."
        )
    elif tables:
        contents.table, contents.table_source = read_table(tables[0]), tables[0].source

    table = contents.table
    spellings = {} if table is None else {fold(name): name for name in table.index}
    found = [(_role(s), _columns(s, options, spellings, table)) for s in sheets]
    columns = [column for role, own in found if role not in COMPANIONS for column in own]
    for role, own in found:
        if role in COMPANIONS and _is_companion(role, own, columns, table):
            merged = merge_columns(own, {column.name: "Q" for column in own})
            contents.companions[role] = assemble(merged, "Q")
        elif role in COMPANIONS:
            columns += own
    if not columns and (sheets or not tables):
        raise no_data(sheets[0]) if sheets else InputError(f"{source} holds no table of data.")
    stated = {} if table is None else table["frequency"].to_dict()
    if table is not None:  # a clash in a series that is not used does no harm
        columns = [c if c.name in stated else Column.empty(c.name, "M") for c in columns]
    contents.series = merge_columns(columns, stated)
    for column in columns:
        contents.settings[column.name] = column.settings | contents.settings.get(column.name, {})
    return contents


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
    if not DATA.keys() & roles.values():
        return [file for file in files if not fold(file.name).startswith(("readme", "licen"))], []
    named = sorted(filter(roles.get, files), key=lambda f: list(_ROLES.values()).index(roles[f]))
    return named, [file for file in files if not roles[file]]


def _role(sheet: Sheet) -> str:
    return _ROLES.get(keyword(sheet.name), "")


def _is_named_table(sheet: Sheet) -> bool:
    """A series.csv without dates is meant as the table, whatever is wrong with its header."""
    return _role(sheet) == "series" and not sheet.is_optional and find_layout(sheet) is None


def _columns(
    sheet: Sheet, options: Options, spellings: dict[str, str], table: pd.DataFrame | None
) -> list[Column]:
    """A sheet's series, with names in the letter case of the table."""
    role = _role(sheet)
    wanted = None if table is None or role in COMPANIONS else spellings.keys()
    try:
        layout = find_layout(sheet)
        columns = read_columns(layout, options, wanted) if layout else []
    except InputError as error:
        if not sheet.is_optional:
            raise
        raise InputError(
            f"{error} If these are not data, choose a file or a `sheet` (--sheet)."
        ) from None
    if layout is None:
        if role in (*DATA, *COMPANIONS) and table is not None and len(sheet.cells) == 1:
            return _without_rows(sheet, (DATA | COMPANIONS)[role])
        if sheet.is_optional:
            return []
        raise no_data(sheet)
    present = {column.name for column in columns}
    return [
        column
        if (name := spellings.get(fold(column.name), column.name)) in present
        else replace(column, name=name)
        for column in columns
    ]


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
    return not lacking.intersection(column.name for column in own)
