"""What the calendar does to a month or a quarter: its weekdays, a leap day, and Easter."""

from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd

WEEKDAYS, LEAP_DAY, EASTER = slice(0, 6), 6, 7  # among the regressors
COUNT = 8
_UNIT = np.eye(COUNT)
# The effects that can be found, as combinations of the regressors. The first two are rivals.
EFFECTS = {
    "working days": _UNIT[:, WEEKDAYS] @ np.array([[1.0]] * 5 + [[-2.5]]),
    "weekdays": _UNIT[:, WEEKDAYS],
    "leap years": _UNIT[:, [LEAP_DAY]],
    "Easter": _UNIT[:, [EASTER]],
}
HOLY_WEEK = range(-6, 2)  # days from Easter Sunday


def regressors(ordinals: np.ndarray, per_year: int) -> np.ndarray:
    """For each period: Mondays to Saturdays less Sundays, a leap day, and Easter's shift."""
    years, places = np.divmod(ordinals, per_year)
    first = int(years.min())
    months = np.array([_months(year) for year in range(first, years.max() + 1)])
    return months.reshape(len(months), per_year, -1, COUNT).sum(axis=2)[years - first, places]


@cache
def _months(year: int) -> np.ndarray:
    """Of a year that is counted from 1970."""
    days = (12 * year + np.arange(13)).astype("M8[M]").astype("M8[D]").astype(int)
    counts = np.diff((days[:, None] + 9 - np.arange(7)) // 7, axis=0)  # day 0 was a Thursday
    found = np.zeros((12, COUNT))
    found[:, WEEKDAYS] = counts[:, :6] - counts[:, 6:]
    found[1, LEAP_DAY] = days[2] - days[1] - 28.25
    easter = pd.Timestamp(1970 + year, 1, 1) + pd.offsets.Easter()
    in_march = np.mean([(easter + timedelta(day)).month == 3 for day in HOLY_WEEK])
    found[2:4, EASTER] = in_march, -in_march
    return found
