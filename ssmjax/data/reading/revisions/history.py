"""`History`: every value that a series has had, and the days on which each was in force."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ssmjax.data.dates import MONTHS, Dates
from ssmjax.data.reading.columns.extraction import Column
from ssmjax.data.reading.sheets.containers import stem
from ssmjax.data.reading.sheets.sheet import Options, Sheet
from ssmjax.data.text import keyword, quote
from ssmjax.errors import InputError

NEVER = np.iinfo(np.int32).max  # the day on which a value that still stands is replaced
_NO_NAME = re.compile(
    r"((sheet|tabelle|feuil|hoja|foglio|data|table|triangle|vintages?|revisions?|releases?)\d*)*"
)


@dataclass(frozen=True)
class History:
    """Value `i` of `column` stands from day `released[i]` to the day before `replaced[i]`.

    A missing value withdraws the one before it. `days` are those of the series' vintages. Days
    count from 1970. `is_labelled` says that the name is only that of a file or a sheet.
    """

    column: Column
    released: np.ndarray
    replaced: np.ndarray
    days: np.ndarray
    is_labelled: bool = False

    @classmethod
    def of(
        cls,
        column: Column,
        released: np.ndarray,
        ends: np.ndarray | int = NEVER,
        days: np.ndarray | None = None,
    ) -> "History":
        """Each value stands until the next for its date, or until the day in `ends`."""
        dates, values = column.dates, column.values
        order = np.lexsort((~np.isnan(values), released, dates.kinds, dates.days))
        old, new = order[:-1], order[1:]
        is_same = (dates.days[old] == dates.days[new]) & (dates.kinds[old] == dates.kinds[new])
        old, new = old[is_same], new[is_same]
        clash = (released[old] == released[new]) & (np.abs(values[old] - values[new]) > 0)
        for i, j in zip(old[clash], new[clash], strict=True):
            raise InputError(
                f"{column.where(j)}: a series has two values for one date in the vintage of "
                f"{as_day(released[j])}: {values[j]:.15g} here and {values[i]:.15g} at "
                f"{column.where(i)}. Remove one, or name them apart in a column 'series'."
            )
        replaced = np.full(len(values), ends, dtype=np.int32)
        replaced[old] = np.minimum(replaced[old], released[new])
        return cls(column, released, replaced, np.unique(released if days is None else days))

    @classmethod
    def from_rows(cls, column: Column, released: np.ndarray, ends: np.ndarray | None) -> "History":
        """From a table's rows, which may say when each value ends, or list whole vintages."""
        if ends is not None:
            for i in np.flatnonzero(ends <= released)[:1]:
                raise InputError(
                    f"{column.where(i)}: this value of {quote(column.name)} ends before its "
                    "release. Correct one of the two days."
                )
            # Values that end together, after the last release, end only because the download does.
            is_cut = (ends == ends.max()) & (ends > released.max())
            return cls.of(column, released, np.where(is_cut, NEVER, ends))
        history = cls.of(column, released)
        if not _lists_whole_vintages(history):
            return history
        following = np.append(history.days, NEVER)[np.searchsorted(history.days, released, "right")]
        return cls.of(column, released, following)

    @classmethod
    def joined(cls, parts: list["History"]) -> "History":
        """One series from its pieces in several sheets."""
        if len(parts) == 1:
            return parts[0]
        if all(part.is_labelled for part in parts):
            raise InputError(
                f"{parts[0].column.where(0)} and {parts[1].column.where(0)} would both start the "
                f"series {quote(parts[0].column.name)}. Name each file or sheet by its series."
            )
        released, ends, days = (
            np.concatenate([getattr(part, field) for part in parts])
            for field in ("released", "replaced", "days")
        )
        return cls.of(Column.joined([part.column for part in parts]), released, ends, days)

    def on(self, day: int) -> Column:
        """The series as it stood at the end of a day."""
        stands = (self.released <= day) & (day < self.replaced) & ~np.isnan(self.column.values)
        return self.column.take(np.flatnonzero(stands))

    def ever(self) -> Column:
        """Every date that has had a value, with the last of them."""
        rows = np.flatnonzero(~np.isnan(self.column.values))
        rows = rows[np.argsort(self.released[rows], kind="stable")[::-1]]
        return self.column.take(rows[np.unique(self.column.dates.days[rows], return_index=True)[1]])

    def named(self, name: str) -> "History":
        """The history under another name."""
        return replace(self, column=replace(self.column, name=name))


def _lists_whole_vintages(history: History) -> bool:
    """Whether each day repeats what did not change, so that a value that it lacks was withdrawn."""
    column, days = history.column, history.days
    vintage = np.searchsorted(days, history.released)
    order = np.lexsort((vintage, column.dates.days))
    is_first = np.diff(column.dates.days[order], prepend=np.iinfo(np.int32).min) != 0
    known = np.cumsum(np.bincount(vintage[order][is_first], minlength=len(days)))
    if len(days) < 2 or np.median((np.bincount(vintage) / known)[1:]) <= 0.5:
        return False
    is_kept = ~is_first[1:] & (np.diff(vintage[order]) == 1)
    repeats = (is_kept & (np.diff(column.values[order]) == 0)).sum()
    return bool(repeats > (vintage < len(days) - 1).sum() - is_kept.sum())


def as_day(day: int) -> str:
    """A day that counts from 1970, as 2020-03-31."""
    return str(np.datetime64(int(day), "D"))


def last_days(dates: Dates) -> np.ndarray:
    """The day on which each date ends. A vintage of a month is known for certain only then."""
    after = dates.months + np.select([dates.kinds == kind for kind in MONTHS], [*MONTHS.values()])
    ends = after.astype("M8[M]").astype("M8[D]").astype(np.int64) - 1
    return np.where(dates.is_day, dates.days, ends).astype(np.int32)


def labelled(history: History, sheet: Sheet, options: Options) -> History:
    """A series without a name takes that of its sheet, if that is one of several, or its file."""
    if history.column.name:
        return history
    is_telling = (sheet.is_optional or options.sheets) and not _NO_NAME.fullmatch(
        keyword(sheet.name)
    )
    name = stem(Path(sheet.file)) if sheet.file and not is_telling else sheet.name
    return replace(history.named(name or "value"), is_labelled=True)
