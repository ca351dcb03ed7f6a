"""What news need to know of unfinished months.

A later reading of a month takes the place of the earlier one. With ``x`` the month's earlier mean,
and ``R`` the variances, it leaves every mean where it was if it equals

    x + (R_later / R_earlier) (earlier reading − x)

Its surprise is measured from there, which keeps the news exact. A whole month has ``R = 0``.
"""

import numpy as np

from ssmjax.factor.sample.layout import FastSeries, SlowSeries
from ssmjax.models.encoding.readings import Readings
from ssmjax.models.inference.posterior import Posterior

SAME = 1e-9  # the relative rounding error of a variance


def revised_readings(old: Posterior, revised: Posterior, new: Posterior) -> Readings:
    """The old readings, from the new values of their days. One that is withdrawn is a revision."""
    encoding = old.record.encoding
    earlier, later, days = encoding.days(old.panel), encoding.days(new.panel), {}
    for column, (month, *_) in old.readings.items():
        name, again = encoding.names[column], new.readings.get(column)
        if (again and again.month == month) or not np.isnan(new.data[column].iloc[month]):
            days[name] = later.get(name, earlier[name]).loc[: earlier[name].index[-1]]
    return encoding.readings(revised.data, days, new.panel.series)


def rereading(
    earlier: FastSeries | SlowSeries,
    later: FastSeries | SlowSeries,
    before: np.ndarray,
    after: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By month: whether its noise changed, and the later reading's error as foreseen and as found.

    ``before`` and ``after`` are the series' mean paths. All is zero for a series without readings.
    """
    if isinstance(earlier, SlowSeries) or isinstance(later, SlowSeries):
        return np.zeros(len(before), bool), np.zeros(len(before)), np.zeros(len(before))
    had, has = earlier.variances(), later.variances()
    foreseen = _errors(earlier, before) * has / np.where(had > 0, had, 1.0)
    return ~np.isclose(had, has, rtol=SAME, atol=0.0), foreseen, _errors(later, after)


def _errors(series: FastSeries, x: np.ndarray) -> np.ndarray:
    """Each reading less what the path ``x`` makes of it."""
    if series.noise is None:
        return np.zeros(len(x))
    made = series.by_observation(x, x)[1]
    return np.where(series.variances() > 0, series.observations() - made, 0.0)
