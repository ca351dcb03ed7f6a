"""Checks and calendar arithmetic for the labelled inputs of this package."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ssmjax.errors import InputError

Labelled: TypeAlias = pd.Series | pd.DataFrame

_PER_YEAR = {"M": 12, "Q-DEC": 4, "Y-DEC": 1}


def per_year(data: Labelled) -> int:
    """The number of periods in a year."""
    return _PER_YEAR[data.index.freqstr]


def as_frame(data: Labelled, name: str) -> pd.DataFrame:
    """The argument `name` as floats on an unbroken monthly, quarterly or annual PeriodIndex."""
    if not isinstance(data, Labelled):
        raise InputError(f"{name} must be a pandas Series or DataFrame, not {type(data).__name__}.")
    frame = pd.DataFrame(data)
    if not isinstance(frame.index, pd.PeriodIndex) or frame.index.freqstr not in _PER_YEAR:
        raise InputError(
            f"{name} needs a PeriodIndex of calendar months, quarters or years. Set one with, for "
            'quarters, `data.index = pd.PeriodIndex(data.index, freq="Q")`.'
        )
    if frame.empty or frame.index.hasnans:
        raise InputError(f"{name} is empty or has a row without a date. Pass dated values.")
    for labels in (frame.index, frame.columns):
        if labels.has_duplicates:
            raise InputError(f"{name} has {labels[labels.duplicated()][0]} twice. Keep one.")
    try:
        frame = frame.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None
    refuse(np.isinf(frame), f"{name} is infinite", "Use NaN for a missing value.")
    periods = pd.period_range(frame.index.min(), frame.index.max(), name=frame.index.name)
    return frame.reindex(periods)


def companion(data: Labelled, name: str, of: pd.DataFrame) -> pd.DataFrame:
    """A second input, with the columns of the first. A Series pairs with a single series."""
    frame = as_frame(data, name)
    if isinstance(data, pd.Series) and of.shape[1] == 1:
        return frame.set_axis(of.columns, axis=1)
    if frame.columns.intersection(of.columns).empty:
        raise InputError(
            f"{name} has none of the series {listing(of.columns)}. Give its columns those names."
        )
    return frame.reindex(columns=of.columns)


def like(frame: pd.DataFrame, original: Labelled) -> Labelled:
    """The frame, as a Series if the user gave one."""
    return frame.iloc[:, 0].rename(original.name) if isinstance(original, pd.Series) else frame


def refuse(bad: pd.DataFrame, fault: str, remedy: str) -> None:
    """Raise for the first marked cell, naming its series and date."""
    rows, columns = np.nonzero(bad.to_numpy())
    if rows.size:
        raise InputError(f"{fault} for {bad.columns[columns[0]]} in {bad.index[rows[0]]}. {remedy}")


def listing(names: Iterable[object]) -> str:
    """Names for a message."""
    return ", ".join(map(str, names))


def matched_years(a: pd.DataFrame, b: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """Annual sums of a and of b over the periods that both cover, and their share of the year.

    The rows are the years of a. The frequencies may differ.
    """
    count, years = min(per_year(a), per_year(b)), a.index.asfreq("Y").unique()
    first, second = (_by_year(frame, years, count) for frame in (a, b[a.columns]))
    both = ~np.isnan(first + second)
    sums = (
        np.where(both.any(axis=1), one.sum(axis=1, where=both), np.nan) for one in (first, second)
    )
    return tuple(pd.DataFrame(one, years, a.columns) for one in (*sums, both.mean(axis=1)))


def _by_year(frame: pd.DataFrame, years: pd.PeriodIndex, count: int) -> np.ndarray:
    """Summed into ``count`` periods of each of these unbroken years: ``(years, count, series)``."""
    own = per_year(frame)
    found = np.full((len(years) * own, frame.shape[1]), np.nan)
    at = frame.index.asi8 - years.asi8[0] * own
    inside = (at >= 0) & (at < len(found))
    found[at[inside]] = frame.to_numpy(float)[inside]
    return found.reshape(len(years), count, own // count, -1).sum(axis=2)
