"""From written dates to periods: one date typed by a user, or a whole column of them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data import limits
from ssmjax.data.spelling import (
    AS_MONTH,
    AS_QUARTER,
    CERTAIN,
    DAY_FIRST,
    MONTH_FIRST,
    SERIAL,
    YEAR_FIRST,
    Readings,
    Stamp,
    readings,
)
from ssmjax.data.text import quote
from ssmjax.errors import InputError

PER_YEAR = {"M": 12, "Q": 4, "A": 1}
MONTHS = {"M": 1, "Q": 3, "A": 12}
ADJECTIVES = {"M": "monthly", "Q": "quarterly", "A": "annual"}
NOUNS = {"D": "day", "M": "month", "Q": "quarter", "A": "year"}
DAYS = {"daily": "D", "weekly": "W"}  # such series are kept by day, and become months
_PANDAS = {"D": "D", "W": "D", "M": "M", "Q": "Q", "A": "Y"}
_EXAMPLES = {"D": "2020-03-31", "M": "2020-03", "Q": "2020Q1", "A": "2020"}
_REMEDY = "Write dates as 2020-03, 2020Q1, 2020 or 2020-03-31."


class Dates(NamedTuple):
    """A column of dates, each with its month and first day, which count from January 1970.

    `kinds` says what each names: "M", "Q" or "A". A day is of kind "M", and `is_day`.
    """

    months: np.ndarray
    kinds: np.ndarray
    days: np.ndarray
    is_day: np.ndarray

    @classmethod
    def of(cls, stamps: Sequence[Stamp]) -> "Dates":
        """From the dates' years, months and days."""
        months = np.array([12 * (s.year - 1970) + s.month - 1 for s in stamps], dtype=np.int64)
        days = months.astype("M8[M]").astype("M8[D]").astype(np.int64)
        days += np.array([stamp.day - 1 for stamp in stamps], dtype=np.int64)
        kinds = np.array([stamp.kind for stamp in stamps], dtype="U1")
        return cls(months, np.where(kinds == "D", "M", kinds), days, kinds == "D")

    def take(self, rows: np.ndarray) -> "Dates":
        """The dates in these rows."""
        return Dates(*(field[rows] for field in self))


def month_of(days: np.ndarray) -> np.ndarray:
    """The month that holds each day."""
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def day_spacing(days: np.ndarray) -> str:
    """Whether days are daily ("D"), weekly ("W"), or stand for longer periods ("").

    Two days in one month may be merged month starts and ends, so it takes three.
    """
    days = np.unique(days)
    months = month_of(days)
    if not (months[2:] == months[:-2]).any() or (step := np.median(np.diff(days))) > 16:
        return ""
    return "D" if step < 5 else "W"


def frequency_of(dated: pd.Index | pd.Period) -> str:
    """The letter of a period's or a PeriodIndex's frequency: "M", "Q" or "A" (or "D")."""
    return _letter(dated.freqstr)


def period_index(ordinals: np.ndarray | Sequence[int], frequency: str) -> pd.PeriodIndex:
    """The periods that are so many months, quarters or years after the first of 1970."""
    ordinals = np.asarray(ordinals, dtype=np.int64)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=_PANDAS[frequency], name="date")


def to_period(value: object, frequency: str | None = None) -> pd.Period:
    """The day, month, quarter or year that a user typed.

    With a `frequency` ("D", "M", "Q" or "A"), the period of that frequency which contains it.
    A longer period, such as a year where a quarter is needed, is refused.
    """
    found = {key: stamp for key, stamp in readings(value).items() if key != SERIAL}
    stamps = set(found.values())
    if len(stamps) != 1:
        problem = "can be read in two ways" if stamps else "is not a date"
        raise InputError(f"{quote(value)} {problem}. {_REMEDY}")
    (stamp,) = stamps
    if not limits.FIRST_YEAR <= stamp.year <= limits.LAST_YEAR:
        raise InputError(_out_of_range(value))
    frequency = _letter(frequency) if frequency else stamp.kind
    if MONTHS.get(stamp.kind, 0) > MONTHS.get(frequency, 0):
        raise InputError(
            f"{quote(value)} is a {NOUNS[stamp.kind]}, but a {NOUNS[frequency]} is needed. "
            f"Write it like {_EXAMPLES[frequency]}."
        )
    day = pd.Period(year=stamp.year, month=stamp.month, day=stamp.day, freq="D")
    return day.asfreq(_PANDAS[frequency])


def _letter(name: str) -> str:
    """Our letter for a frequency given by its letter or by pandas' name, such as "Q-DEC"."""
    return name[0].replace("Y", "A")


def last_day(value: object) -> pd.Period:
    """The day on which a typed date ends: 2019-12-31 for "2019", "2019Q4" and "2019-12"."""
    return to_period(value).asfreq("D", "end")


def read_dates(
    cells: Sequence[object], where: Callable[[int], str], dayfirst: bool | None = None
) -> Dates:
    """Read a column of dates, which together settle what each alone leaves open.

    `where(i)` says where cell `i` is, for messages.
    """
    positions: dict[object, int] = {}
    first = np.array([positions.setdefault(cell, i) for i, cell in enumerate(cells)], dtype=int)
    options = {i: readings(cell) for cell, i in positions.items()}

    def fail(i: int, problem: str) -> InputError:
        return InputError(f"{where(i)}: {quote(cells[i])} {problem}")

    for i, found in options.items():
        if not found:
            raise fail(i, f"is not a date. {_REMEDY}")
    stamps = _settle(options, fail, dayfirst)
    for i, stamp in stamps.items():
        if not limits.FIRST_YEAR <= stamp.year <= limits.LAST_YEAR:
            raise InputError(f"{where(i)}: {_out_of_range(cells[i])}")
    dates = Dates.of(list(stamps.values())).take(np.searchsorted(list(stamps), first))
    distinct = np.unique(dates.months)
    for gap in np.flatnonzero(np.diff(distinct) > 12 * limits.GAP_YEARS):
        stray = distinct[gap] if gap < len(distinct) / 2 - 1 else distinct[gap + 1]
        raise fail(
            int(np.argmax(dates.months == stray)),
            f"is more than {limits.GAP_YEARS} years from the dates beside it. Correct the year.",
        )
    return dates


def _out_of_range(value: object) -> str:
    years = f"{limits.FIRST_YEAR} to {limits.LAST_YEAR}"
    return f"{quote(value)} is outside the years {years}. Correct the year."


def _settle(
    options: dict[int, Readings], fail: Callable[[int, str], InputError], dayfirst: bool | None
) -> dict[int, Stamp]:
    """Choose the one way of reading that suits all the cells which have several."""
    open_cells = {i: found for i, found in options.items() if CERTAIN not in found}
    orders = {None: [DAY_FIRST, MONTH_FIRST, YEAR_FIRST], True: [DAY_FIRST], False: [MONTH_FIRST]}
    ways = [*orders[dayfirst], AS_QUARTER, AS_MONTH, SERIAL]
    for i, found in open_cells.items():
        ways = [way for way in ways if way in found]
        if not ways:
            raise fail(i, f"is not written like the other dates. {_REMEDY}")
    choices = {
        way: {i: found.get(CERTAIN) or found[way] for i, found in options.items()}
        for way in (ways if open_cells else [CERTAIN])
    }
    if len(choices) > 1 and AS_QUARTER in choices:
        # 2020-1 to 2020-4 are quarters if the next is 2021-1.
        if SERIAL not in choices and len({s.year for s in choices[AS_QUARTER].values()}) == 1:
            raise fail(next(iter(open_cells)), f"could be a month or a quarter. {_REMEDY}")
        return choices[AS_QUARTER]
    if len(choices) > 1:
        choices = {way: own for way, own in choices.items() if _is_run_of_days(own)} or choices
    # A wrong order of day, month and year crowds the rows into a few months, or scatters them.
    months = {way: [12 * s.year + s.month for s in own.values()] for way, own in choices.items()}
    most = max(len(set(own)) for own in months.values())
    spans = {
        w: max(m, default=0) - min(m, default=0) for w, m in months.items() if len(set(m)) == most
    }
    best, *rivals = (choices[way] for way in spans if spans[way] <= 3 * min(spans.values()) + 12)
    for i in open_cells:
        if any(rival[i][:3] != best[i][:3] for rival in rivals):
            raise fail(
                i,
                "could have the day or the month first, or the year. Write dates as 2020-03-31, "
                "or give dayfirst=True or False (--day-first or --month-first).",
            )
    return best


def _is_run_of_days(stamps: dict[int, Stamp]) -> bool:
    """Whether dates are weeks or days on end. Twelve days on end could be a year's months."""
    steps = np.diff(np.unique(Dates.of(list(stamps.values())).days))
    return bool((len(steps) > 2 and (steps == 7).all()) or (len(steps) > 11 and steps.mean() < 8))


def spacing(months: np.ndarray) -> str:
    """The frequency that a set of months shows: "A" or "Q" if they are regularly so far apart."""
    months = np.unique(months)
    if len(months) < 2:
        return "M"
    steps = np.diff(months)
    for frequency in "AQ":
        length = MONTHS[frequency]
        if not (steps % length).any() and (steps.min() == length or len(steps) > 2):
            return frequency
    quarters = np.diff(months // 3)  # one value a quarter, though not always in the same month
    return "Q" if len(steps) > 2 and quarters.min() == 1 and np.median(steps) == 3 else "M"
