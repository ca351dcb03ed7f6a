"""Vintages as files or panel folders that are named by their day."""

import os
import re
import warnings
from pathlib import Path

import pandas as pd

from ssmjax.data.dates import last_day, period_index
from ssmjax.data.files import PathLike
from ssmjax.data.panel import Panel
from ssmjax.data.reading.series.contents import Contents
from ssmjax.data.reading.sheets.containers import is_data_file, stem
from ssmjax.data.reading.sheets.sheet import Options, warn
from ssmjax.data.reading.sources import Source, read_contents
from ssmjax.data.text import keyword, listing
from ssmjax.data.vintages.mapping import Vintages
from ssmjax.errors import DataWarning, InputError

DATED_NAME = re.compile(r"(?<!\d)(\d{4})(?:-rev)?[-_.m]?(\d\d)(?:[-_.]?(\d\d))?(?!\d)", re.I)
_WORD, _DAY, _GAP = r"(?P<month>[^\W\d_]{3,})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"[-_., ]*"
SPELT_DAYS = [
    re.compile(rf"(?<!\d){first}{_GAP}{second}[-_., ]+(?P<year>\d{{4}})(?!\d)")
    for first, second in [(_DAY, _WORD), (_WORD, _DAY)]
]


def day_in_name(path: PathLike) -> pd.Timestamp | None:
    """The day in the name of a file or a folder, as in us_20200415.csv or 15 Apr 2020.xlsx.

    A month, as in 2020-04.csv, stands for its last day. Digits that make no date are passed over.
    """
    name = os.path.basename(os.path.abspath(path))
    spelt = (match for pattern in SPELT_DAYS for match in pattern.finditer(name))
    texts = ["-".join(filter(None, match.groups())) for match in DATED_NAME.finditer(name)]
    for text in texts + [match.expand(r"\g<day> \g<month> \g<year>") for match in spelt]:
        try:
            return last_day(text).to_timestamp()
        except InputError:
            continue
    return None


def entries(folder: Path) -> list[Path]:
    """The files and folders in a folder that may hold data."""
    paths = (path for path in sorted(folder.iterdir()) if is_data_file(path) or path.is_dir())
    return [path for path in paths if not (path.name.startswith(".") or _is_table_file(path))]


def table_file(*folders: Path) -> Path | None:
    """The series table in the first of these folders that has one."""
    paths = (path for folder in folders for path in sorted(folder.glob("*")))
    return next(filter(_is_table_file, paths), None)


def _is_table_file(path: Path) -> bool:
    return is_data_file(path) and keyword(stem(path)) == "series"


def folder_vintages(folder: Path, series: Source | None, options: Options) -> Vintages:
    """The last vintage is read at once, so that a mistake in the table or the options shows."""
    paths = _dated_paths(folder)
    vintages = Vintages(paths, _Folder(folder, paths, series, options).panel)
    vintages.get(max(paths))
    return vintages


class _Folder:
    """Reads a folder's vintages, and remembers the frequencies of the series that it has met."""

    def __init__(
        self, folder: Path, paths: dict[pd.Timestamp, Path], series: Source | None, options: Options
    ) -> None:
        self.paths, self.options, self.home = paths, options, Path.cwd()
        self.series = series.copy() if isinstance(series, pd.DataFrame) else series
        self.shared = table_file(folder, folder.resolve().parent)
        self.frequencies: dict[str, str] = {}
        self.unread = set(paths)

    def panel(self, day: pd.Timestamp) -> Panel:
        contents = self._contents(day)
        present = contents.frequencies
        listed = [] if contents.table is None else contents.table.index
        for name in (name for name in listed if name not in present):
            if frequency := self._frequency(name):
                empty = pd.Series([], period_index([], frequency), float)
                contents.by_frequency[frequency][name] = empty
        return contents.panel()

    def _contents(self, day: pd.Timestamp) -> Contents:
        path = self._located(self.paths[day])
        table = (table_file(path) or self.shared) if self.series is None else self.series
        if isinstance(table, str | os.PathLike):
            table = self._located(Path(table).expanduser())
        contents = read_contents(path, table, self.options)
        self.frequencies |= contents.frequencies
        self.unread.discard(day)
        return contents

    def _located(self, path: Path) -> Path:
        """The path as it was given, unless the working directory has changed since."""
        return path if Path.cwd() == self.home else self.home / path

    def _frequency(self, name: str) -> str | None:
        """Look for a series in other vintages: the earliest, then back from the latest."""
        days = sorted(self.unread, reverse=True)
        for day in days[-1:] + days[:-1]:
            if name in self.frequencies:
                break
            with warnings.catch_warnings():  # they are given when that vintage is asked for
                warnings.simplefilter("ignore", DataWarning)
                self._contents(day)
        return self.frequencies.get(name)


def _dated_paths(folder: Path) -> dict[pd.Timestamp, Path]:
    paths: dict[pd.Timestamp, Path] = {}
    undated = []
    for path in entries(folder):
        if (day := day_in_name(path)) is None:
            if match := DATED_NAME.search(path.name):
                raise InputError(f"{path}: {match[0]!r} is not a date. Write it as 2020-03-31.")
            undated.append(path.name)
        elif paths.setdefault(day, path) != path:
            raise InputError(
                f"{paths[day]} and {path} are both the vintage of {day:%Y-%m-%d}. Keep one, or "
                "put the files of one vintage in a folder named by its day."
            )
    if not paths:
        raise InputError(
            f"{folder} holds no vintages. Name each by its day, as in 2016-06-29.csv, or give a "
            "table of releases or a triangle of revisions for each series."
        )
    if undated:
        warn(f"{folder}: left out for having no date in the name: {listing(undated)}.")
    return dict(sorted(paths.items()))
