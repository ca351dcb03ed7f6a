"""Putting dated values on the gap-free calendar of their frequency."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data import limits
from ssmjax.data.dates import (
    ADJECTIVES,
    DAYS,
    MONTHS,
    NOUNS,
    day_spacing,
    frequency_of,
    period_index,
    read_dates,
    spacing,
)
from ssmjax.data.text import keyword, quote, tidy
from ssmjax.errors import InputError

DATE_HEADINGS = {
    *("date", "dates", "time", "period", "timeperiod", "observationdate", "sasdate", "datetime"),
    *("month", "quarter", "year", "datum", "monat", "quartal", "jahr", "zeit", "periode"),
    *("mois", "trimestre", "annee", "fecha", "periodo", "data", "refdate", "obsdate"),
    *("refperiod", "obsperiod", "observationperiod", "refmonth", "refquarter"),
    *("referenceperiod", "referencedate", "weekending", "weekended", "weekendingdate"),
    *map(keyword, ["年月", "年月日", "日付", "時点", "日期", "时间", "時間", "날짜", "시점"]),
}
_ROLES = ADJECTIVES | {frequency: role for role, frequency in DAYS.items()}


def empty_frame(frequency: str) -> pd.DataFrame:
    """A frame without periods or series."""
    return assemble({}, frequency)


def assemble(columns: Mapping[str, pd.Series], frequency: str) -> pd.DataFrame:
    """Series of one frequency side by side, over every period from the first to the last.

    Daily and weekly series have a row only for each day on which one of them has a value.
    """
    if frequency in MONTHS:
        spans = [column.index.asi8 for column in columns.values() if len(column)]
        start = min((span.min() for span in spans), default=0)
        periods = np.arange(start, max((span.max() + 1 for span in spans), default=0))
    else:
        columns = {name: column.dropna() for name, column in columns.items()}
        days = (column.index.asi8 for column in columns.values())
        periods = np.unique(np.concatenate([np.empty(0, np.int64), *days]))
    check_size(len(periods), len(columns))
    values = np.full((len(periods), len(columns)), np.nan)
    for position, column in enumerate(columns.values()):
        values[np.searchsorted(periods, column.index.asi8), position] = column.to_numpy()
    index = period_index(periods, frequency)
    return pd.DataFrame(values, index=index, columns=pd.Index(list(columns), dtype=str))


def check_size(periods: int, series: int, source: str = "The data") -> None:
    """Refuse a table that is beyond the limits, before it is allocated."""
    if series > limits.SERIES or periods * series > limits.PANEL_CELLS:
        raise InputError(
            f"{source}: {series:,} series over {periods:,} periods are beyond the limits of "
            f"{limits.SERIES:,} series and {limits.PANEL_CELLS:,} cells. Keep only what you need."
        )


def place(
    name: str, dates: np.ndarray, values: np.ndarray, frequency: str, where: Callable[[int], str]
) -> pd.Series:
    """One series with a value for each period that `dates` fall in. Repeats must agree.

    The dates are months, or days for the frequencies "D" and "W".
    """
    periods, slots = np.unique(dates // MONTHS.get(frequency, 1), return_inverse=True)
    index = period_index(periods, frequency)
    observed = np.flatnonzero(~np.isnan(values))
    placed = np.full(len(periods), np.nan)
    filled, first = np.unique(slots[observed], return_index=True)
    placed[filled] = values[observed[first]]
    for i in observed[placed[slots[observed]] != values[observed]]:
        j = observed[np.argmax(slots[observed] == slots[i])]
        remedy = "Remove one or correct its date, or rename one if they are different series."
        if dates[i] != dates[j]:
            remedy = f"Keep one value for each {NOUNS[frequency]}, or correct the frequency."
        raise InputError(
            f"{where(i)}: {_ROLES[frequency]} series {quote(name)} has two values for "
            f"{index[slots[i]]}: {values[i]:.15g} here and {values[j]:.15g} at {where(j)}. {remedy}"
        )
    return pd.Series(placed, index=index, name=name)


def at_frequency(column: pd.Series, frequency: str) -> pd.Series:
    """A slower series that was kept on a faster calendar, on its own calendar."""
    given = frequency_of(column.index)
    if MONTHS[frequency] < MONTHS[given]:
        raise InputError(
            f"The series table calls {quote(column.name)} {ADJECTIVES[frequency]}, but its dates "
            f"are {ADJECTIVES[given]}. Correct its frequency."
        )
    column = column.dropna()
    months = column.index.asi8 * MONTHS[given]
    return place(
        str(column.name), months, column.to_numpy(), frequency, lambda i: str(column.index[i])
    )


def as_frame(data: Any, frequency: str, role: str) -> pd.DataFrame:
    """A user's frame, with any usual date index, as floats on the PeriodIndex of `assemble`.

    Daily or weekly values that are given as monthly stay by day.
    """
    if data is None:
        return empty_frame(frequency)
    if isinstance(data, pd.Series):
        data = data.to_frame(role if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"`{role}` must be a pandas DataFrame with dates down its index, not "
            f"{type(data).__name__}. To read a file, use read_panel."
        )
    data = _indexed_by_date(data)
    if data.columns.empty:
        return empty_frame(frequency)
    check_size(len(data), len(data.columns), f"`{role}`")
    names = _names(data.columns, role)
    values = _floats(data, names, role)
    index = data.index
    is_own = index.dtype == period_index(np.empty(0), frequency).dtype
    if is_own and _is_calendar(index, frequency):
        frame = pd.DataFrame(values, index=index.rename("date"), columns=names)
        return frame if frequency in MONTHS else frame.dropna(how="all")

    def where(i: int) -> str:
        return f"`{role}`, row {i + 1}"

    months, kinds, days, is_day = read_dates(list(index), where)
    columns = zip(names, values.T, strict=True)
    if frequency not in MONTHS or (frequency == "M" and is_day.all() and day_spacing(days)):
        for i in np.flatnonzero(~is_day).tolist():
            raise InputError(
                f"{where(i)}: {quote(index[i])} is not a day. Date each value by its day, or "
                f"give these series as `{ADJECTIVES[kinds[i]]}`."
            )
        return assemble({n: place(n, days, v, "D", where) for n, v in columns}, "D")
    shown = kinds[0] if len(set(kinds)) == 1 and kinds[0] != "M" else spacing(months)
    slowest = max([shown, *kinds], key=MONTHS.__getitem__)
    if MONTHS[slowest] > MONTHS[frequency]:
        raise InputError(
            f"`{role}` has {ADJECTIVES[slowest]} dates, but {ADJECTIVES[frequency]} ones are "
            f"needed. {ADJECTIVES[slowest].capitalize()} series go in `{ADJECTIVES[slowest]}`."
        )
    return assemble({n: place(n, months, v, frequency, where) for n, v in columns}, frequency)


def _indexed_by_date(data: pd.DataFrame) -> pd.DataFrame:
    if data.index.dtype.kind in "iu":
        for column in data.columns:
            if keyword(column) in DATE_HEADINGS:
                return data.set_index(column)
    return data


def _is_calendar(index: pd.PeriodIndex, frequency: str) -> bool:
    if index.empty:
        return True
    is_in_range = index[0].year >= limits.FIRST_YEAR and index[-1].year <= limits.LAST_YEAR
    steps = np.diff(index.asi8)
    return is_in_range and bool((steps == 1 if frequency in MONTHS else steps > 0).all())


def _names(columns: pd.Index, role: str) -> pd.Index:
    parts = [label if isinstance(label, tuple) else (label,) for label in columns]
    names = pd.Index([tidy("_".join(map(str, part))) for part in parts], dtype=str)
    if "" in names:
        raise InputError(f"`{role}` has a column without a name. Name it or drop it.")
    for name in names[names.duplicated()]:
        raise InputError(f"`{role}` has two columns named {quote(name)}. Rename or drop one.")
    return names


def _floats(data: pd.DataFrame, names: pd.Index, role: str) -> np.ndarray:
    if all(dtype.kind in "fiub" for dtype in data.dtypes):
        values = data.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values = np.full(data.shape, np.nan)
        for (row, position), cell in np.ndenumerate(data.to_numpy(dtype=object)):
            try:
                values[row, position] = np.nan if pd.isna(cell) or cell == "" else float(cell)
            except (TypeError, ValueError):
                raise InputError(
                    f"`{role}`: series {quote(names[position])} has {quote(cell)} at "
                    f"{data.index[row]}, which is not a number. Use NaN for a missing value."
                ) from None
    for row, position in np.argwhere(np.isinf(values)):
        raise InputError(
            f"`{role}`: series {quote(names[position])} is infinite at {data.index[row]}. "
            "Use NaN for a missing value."
        )
    return values
