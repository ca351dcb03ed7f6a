"""Triangles of revisions: a series' dates on one side, and its vintages on the other."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import Dates, read_dates
from ssmjax.data.reading.columns.claims import is_written
from ssmjax.data.reading.columns.extraction import Column, Table
from ssmjax.data.reading.revisions.history import History, labelled, last_days
from ssmjax.data.reading.sheets.sheet import Options, warn
from ssmjax.data.spelling import readings
from ssmjax.data.text import keyword
from ssmjax.errors import InputError

_DATE = r"(?<!\d)\d{4}(?:[-_.]?\d\d){1,2}|(?<!\d)\d{4}[-_ ]?[mq]\d\d?|[a-z]{3,9}[- ]\d{4}"
# As ALFRED's GDPC1_20200130, the Philadelphia Fed's ROUTPUT65Q4, and a long table's 2020-01-30_gdp.
_HEADINGS = (
    re.compile(rf"(?P<name>.*?)[-_. ]*(?P<date>{_DATE}|\d\d[mq]\d\d?)", re.IGNORECASE),
    re.compile(rf"(?P<date>{_DATE})[_ ](?P<name>.+)", re.IGNORECASE),
)
_NO_NAME = {"v", "x", "vintage", "release", "released", "edition", "asof", "value"}


def triangles(table: Table, options: Options, is_expected: bool) -> list[History]:
    """The histories in a table whose columns are all named by dates. Otherwise none.

    Unless a triangle `is_expected`, its columns must also look like revisions of each other.
    """
    by_name: dict[str, list[tuple[str, Column]]] = {}
    for column in (column for column in table.columns if column.count):
        if not (heading := _name_and_date(column.name)):
            return []
        by_name.setdefault(heading[0], []).append((heading[1], column))
    # Five digits are a spreadsheet's day, or the code of a series.
    may_be_codes = any(re.fullmatch(r"\d{5}", column.name) for column in table.columns)
    if may_be_codes and not is_expected:
        return []
    try:
        grids = [_Grid(name, own, options) for name, own in by_name.items()]
    except InputError:
        if is_expected or all(is_written(column.name) for column in table.columns):
            raise
        return []  # names that only end like dates
    if (may_be_codes or not is_expected) and not any(grid.shows_revisions() for grid in grids):
        return []
    return [labelled(grid.history(table.sheet.source), table.sheet, options) for grid in grids]


def _name_and_date(heading: str) -> tuple[str, str] | None:
    splits = [(m["name"], m["date"]) for form in _HEADINGS if (m := form.fullmatch(heading))]
    for name, date in [("", heading), *splits]:
        date = re.sub(r"^(\d\d)q(\d)$", r"q\2 \1", date, flags=re.IGNORECASE)
        date = re.sub(r"^(\d\d)m(\d)$", r"\1m0\2", date, flags=re.IGNORECASE)
        stamps = readings(date).values()
        if stamps and all(s.kind != "A" and 1900 < s.year < 2100 for s in stamps):
            return "" if keyword(name) in _NO_NAME else name, date
    return None


class _Grid:
    """One series' values, with its dates down and its vintages across, both in order."""

    def __init__(self, name: str, headed: list[tuple[str, Column]], options: Options) -> None:
        headings, columns = zip(*headed, strict=True)
        for column in (
            c for c in columns if not np.array_equal(c.dates.days, columns[0].dates.days)
        ):
            raise InputError(
                f"{column.where(0)}: this vintage has other dates than the first. Give a triangle "
                "one column of dates."
            )
        across = read_dates(headings, lambda i: columns[i].where(0), options.dayfirst)
        down = columns[0].dates
        values = np.column_stack([column.values for column in columns])
        self.places = np.arange(values.size, dtype=np.int32).reshape(values.T.shape).T
        # A value is published after its period has begun.
        if (down.days[:, None] > last_days(across))[~np.isnan(values)].mean() > 0.5:
            down, across, values, self.places = across, down, values.T, self.places.T
        rows = np.argsort(down.days, kind="stable")
        days = np.argsort(last_days(across), kind="stable")
        days = days[~np.isnan(values).all(axis=0)[days]]
        self.values, self.places = values[np.ix_(rows, days)], self.places[np.ix_(rows, days)]
        self.dates: Dates = down.take(rows)
        self.days = last_days(across)[days]
        self.column = replace(Column.joined(list(columns)), name=name)

    def shows_revisions(self) -> bool:
        """Whether values move less from one vintage to the next than from date to date."""
        values = pd.DataFrame(self.values).ffill(axis=1).to_numpy()
        revisions, changes = (np.abs(np.diff(values, axis=axis)) for axis in (1, 0))
        revisions, changes = revisions[~np.isnan(revisions)], changes[~np.isnan(changes)]
        return bool(len(revisions) and len(changes) and np.median(revisions) <= np.median(changes))

    def history(self, source: str) -> History:
        """Only the cells that differ from the vintage before."""
        values = self.values
        if self._omits_unchanged(source):
            values = pd.DataFrame(values).ffill(axis=1).to_numpy()
        old, new = values[:, :-1], values[:, 1:]
        is_new = np.ones(values.shape, dtype=bool)
        is_new[:, 1:] = (old != new) & ~(np.isnan(old) & np.isnan(new))
        is_new[:, 1:] |= (np.diff(self.days) == 0) & ~np.isnan(new)
        is_new[:, :-1] |= (np.diff(self.days) == 0) & ~np.isnan(old)
        rows, vintages = np.nonzero(is_new)
        column = self.column.take(self.places[is_new])
        column = replace(column, dates=self.dates.take(rows), values=values[is_new])
        return History.of(column, self.days[vintages], days=self.days)

    def _omits_unchanged(self, source: str) -> bool:
        """Whether an empty cell means that a value stayed, as in ALFRED's "new and revised only".

        In a triangle that repeats such values, it means that the value was withdrawn.
        """
        filled = ~np.isnan(self.values)
        repeats = (self.values[:, :-1] == self.values[:, 1:]).sum()
        if (filled[:, :-1] & ~filled[:, 1:]).sum() <= repeats:
            return False
        known = np.logical_or.accumulate(filled, axis=1)
        emptied = known & ~filled
        has_holes = (emptied & np.logical_or.accumulate(filled, axis=0)).any()
        omits = bool(has_holes or emptied.sum() > known[:, 1:].sum() / 2)
        meaning, remedy = (
            ("unchanged", "Give each vintage a file of its own")
            if omits
            else ("withdrawn", "Fill in the values that did not change")
        )
        warn(
            f"{source}: a value that a later vintage leaves empty is taken as {meaning}. "
            f"{remedy} if that is wrong."
        )
        return omits
