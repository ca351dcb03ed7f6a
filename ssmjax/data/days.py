"""Daily and weekly series, and the months that they make.

A series' own dates show when it is due: every so many days, or on some days of the week. A month is
whole if no value that is due in it lies before the first, after the last, or in a hole.
A weekly sum is first shared among the days of its week, so that no month has a week too many.
"""

import warnings
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.dates import month_of, period_index
from ssmjax.data.text import listing
from ssmjax.errors import DataWarning

_RECENT = 60  # values that show a series' present calendar
_CLOSURE = 12  # days from one value to the next, across the longest holidays
_WEEK = 7
_HOLIDAYS = 2  # working days that a month may lack, beyond those that it lacked a year before
_RECURRING = 4  # the most of the latter

HISTORY = 12  # whole months, from which an unfinished one can be judged
DATED_SUM = "dated sum"  # in which each week counts wholly in the month of its date


class Calendar(NamedTuple):
    """When a series is due: every `step` days, or if that is 1, on the `weekdays` from Monday."""

    step: int = 1
    weekdays: tuple[bool, ...] = (True,) * _WEEK

    @classmethod
    def of(cls, days: np.ndarray) -> "Calendar":
        """From the days that have a value. Less than a fortnight rules no day out."""
        days = days[-_RECENT:]
        if len(days) < 2 or days[-1] - days[0] < 2 * _WEEK:
            return cls()
        if (step := int(np.median(np.diff(days)))) >= 5:
            return cls(step)
        counts = np.bincount((days + 3) % _WEEK, minlength=_WEEK)  # day 0 was a Thursday
        return cls(1, tuple((4 * counts >= counts.max()).tolist()))

    def shift(self, days: np.ndarray, steps: int) -> np.ndarray:
        """The days that are due so many steps later, or earlier."""
        if self.step > 1:
            return days + steps * self.step
        roll: Literal["backward", "forward"] = "backward" if steps > 0 else "forward"
        return np.busday_offset(days.astype("M8[D]"), steps, roll, self.weekdays).astype(np.int64)

    def next_due(self, days: np.ndarray) -> int:
        """The day of the next value. A holiday may have put off the last one, but not the next."""
        return int(min(self.shift(days[-1:], 1)[0], self.shift(days[-2:], 2)[0]))

    def due_in_month(self, days: np.ndarray) -> np.ndarray:
        """How many values are due in the month of each of these days."""
        first, following = ((month_of(days) + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
        if self.step == 1:
            return np.busday_count(first, following, self.weekdays)
        before, after = days - first.astype(np.int64), following.astype(np.int64) - 1 - days
        return before // self.step + 1 + after // self.step

    def skips(self, days: np.ndarray) -> bool:
        """Whether any day that is due between these is not among them."""
        return bool((self.shift(days[:-1], 1) < days[1:]).any())


class Months(NamedTuple):
    """A series' whole months, and those with too few of their days."""

    values: pd.Series
    unfinished: list[pd.Period]
    incomplete: list[pd.Period]


class PartMonth(NamedTuple):
    """A series' unfinished ``month``, and the ``whole`` ones before it.

    ``so_far`` is what each of them came to, at the rate of a whole month, when about the same share
    of its values was out.
    """

    month: pd.Period
    so_far: pd.Series
    whole: pd.Series


def to_months(series: pd.Series, aggregation: str) -> Months:
    """The "mean", "sum" or "last" of the values in each whole month."""
    series = series.dropna()
    if series.empty:
        return Months(pd.Series(series.to_numpy(), period_index(series.index.asi8, "M")), [], [])
    days, values, calendar = _by_day(series, aggregation)
    months = month_of(days)
    starts = np.flatnonzero(np.diff(months, prepend=months[0] - 1))
    counts = np.diff(starts, append=len(days))
    ends = starts + counts - 1

    is_every_day = calendar == Calendar() and aggregation in ("sum", DATED_SUM)
    holes = np.diff(days) > (1 if is_every_day else max(_CLOSURE, 1.5 * calendar.step))
    lacks_next = np.append(holes, False) & (month_of(calendar.shift(days, 1)) == months)
    lacks_last = np.append(False, holes) & (month_of(calendar.shift(days, -1)) == months)
    has_hole = np.logical_or.reduceat(lacks_next | lacks_last, starts)
    if aggregation == "last":
        result, is_short = values[ends], lacks_next[ends]
    else:
        result, missing = np.add.reduceat(values, starts), _missing(calendar, days[starts], counts)
        if aggregation == "mean":
            usual = 30 * np.mean(calendar.weekdays) / calendar.step
            result, is_short = result / counts, (has_hole | (missing > 0)) & (counts < usual / 2)
        else:
            earlier = pd.Series(missing, months[starts]).reindex(months[starts] - 12, fill_value=0)
            is_short = has_hole | (missing > _HOLIDAYS + earlier.to_numpy().clip(0, _RECURRING))
        # The first working day may have been a holiday, and a mean can do without it.
        may_rest = not all(calendar.weekdays) and (aggregation == "mean" or calendar.skips(days))
        before = calendar.shift(days[:1], -2 if may_rest else -1)
        is_short[0] |= month_of(before)[0] == months[0]
    is_open = months[starts] == month_of(np.array(calendar.next_due(days)))

    index = period_index(months[starts], "M")
    whole = pd.Series(result, index, name=series.name)[~is_short & ~is_open]
    has_begun = months[starts] >= month_of(series.index.asi8[:1])  # a first week may reach back
    return Months(whole, list(index[is_open]), list(index[is_short & ~is_open & has_begun]))


def part_month(series: pd.Series, aggregation: str) -> PartMonth | None:
    """None if the last month is whole, or has too short a past."""
    series = series.dropna()
    whole, unfinished, _ = to_months(series, aggregation)
    if not unfinished or len(whole) < HISTORY:
        return None
    days, values, calendar = _by_day(series, aggregation)
    months, due = month_of(days), calendar.due_in_month(days)
    by_month = pd.Series(values).groupby(months)
    seen = by_month.cumcount().to_numpy() + 1
    if aggregation != "last":
        values = by_month.cumsum().to_numpy() / seen * (1 if aggregation == "mean" else due)
    # A month could have been seen unfinished on the date of any value but its last.
    stops = np.flatnonzero(np.isin(days, series.index.asi8) & np.append(np.diff(months) == 0, True))
    distance = np.abs(seen / due - seen[-1] / due[-1])
    nearest = pd.Series(distance[stops], stops).groupby(months[stops]).idxmin().to_numpy()
    so_far = pd.Series(values[nearest], period_index(months[nearest], "M"))
    return PartMonth(unfinished[0], so_far, whole)


def awaited(series: pd.Series, aggregation: str, day: int) -> pd.Index:
    """The months of a weekly sum whose last days lie in a week that ends after this day."""
    days = series.dropna().index.asi8
    if not _shares_weeks(Calendar.of(days), aggregation):
        return period_index([], "M")
    months = to_months(series, aggregation).values.index
    return months[days[np.searchsorted(days, months.asfreq("D", "end").asi8)] > day]


def _shares_weeks(calendar: Calendar, aggregation: str) -> bool:
    return aggregation == "sum" and calendar.step % _WEEK == 0


def _by_day(series: pd.Series, aggregation: str) -> tuple[np.ndarray, np.ndarray, Calendar]:
    """The days, values and calendar. Each day of a week that ends on a date gets its share."""
    days, values = series.index.asi8, series.to_numpy()
    if not _shares_weeks(calendar := Calendar.of(days), aggregation):
        return days, values, calendar
    gaps = np.diff(days, prepend=days[0] - calendar.step)
    spans = np.where(gaps > 1.5 * calendar.step, calendar.step, gaps)
    covered = (days - spans.cumsum()).repeat(spans) + np.arange(1, spans.sum() + 1)
    return covered, (values / spans).repeat(spans), Calendar()


def _missing(calendar: Calendar, days: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The due days that the months of these days lack. None are due where few months keep them."""
    missing = calendar.due_in_month(days) - counts
    return missing * (
        calendar.step == 1 and np.quantile(missing, 0.25, method="lower") <= _HOLIDAYS
    )


def day_delays(frames: Iterable[pd.DataFrame]) -> dict[str, int]:
    """The shortest delays by which no series' next value is out on the latest day of any."""
    days = {name: own.dropna().index.asi8 for frame in frames for name, own in frame.items()}
    days = {name: own for name, own in days.items() if len(own)}
    edge = max((own[-1] for own in days.values()), default=0)
    return {n: max(0, int(edge) + 1 - Calendar.of(own).next_due(own)) for n, own in days.items()}


def announce(role: str, months: Mapping[str, Months], averaged: Iterable[str]) -> None:
    """Say which series were averaged for want of an aggregation, and which months are left out."""
    sentences = []
    if names := listing(averaged):
        sentences.append(
            f"The {role} values of {names} are averaged to months, each in the month of its date. "
            "The series table's aggregation chooses mean, sum or last."
        )
    months = {
        name: own._replace(unfinished=[]) if len(own.values) >= HISTORY else own
        for name, own in months.items()
    }
    for field in ("unfinished", "incomplete"):
        by_month: dict[pd.Period, list[str]] = {}
        for name, own in months.items():
            for month in getattr(own, field):
                by_month.setdefault(month, []).append(name)
        if by_month:
            found = (f"{month} ({listing(by_month[month], 3)})" for month in sorted(by_month))
            sentences.append(f"Left out of the {role} series as {field}: {listing(found, 5)}.")
    if sentences:
        warnings.warn(" ".join(sentences), DataWarning, stacklevel=4)
