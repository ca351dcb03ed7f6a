"""Univariate forecasts to hold a model against.

Each takes one vintage of a series' raw levels on a gap-free PeriodIndex, its transform and the
target period, and forecasts the transformed value. A value already published is returned with no
error. Otherwise only the periods before the target are used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.dates import frequency_of, period_index, to_period
from ssmjax.data.prepare.stationarity import MIN_VALUES, adf_pvalue, varies
from ssmjax.data.text import quote
from ssmjax.data.transforms import Transform
from ssmjax.errors import FitError, InputError
from ssmjax.realtime.arima import choose, estimate, forecast


class Forecast(NamedTuple):
    """A normal forecast, in transformed units."""

    mean: float
    std: float


def no_change(levels: pd.Series, transform: Transform, period: object) -> Forecast:
    """The last level persists, so growth is zero. The std is that of the rule's past errors."""
    return _forecast(_no_change, levels, transform, period, needed=1)


def historical_mean(levels: pd.Series, transform: Transform, period: object) -> Forecast:
    """The mean of the transformed values. The std counts the error in that mean."""
    return _forecast(_historical_mean, levels, transform, period, needed=2)


def arima(levels: pd.Series, transform: Transform, period: object) -> Forecast:
    """An ARIMA(p, d, q) of the transformed values, each order at most 2.

    d is the least number of further differences at which the ADF test rejects at 5%, and there is a
    constant unless d is 2. AIC chooses p and q from conditional least-squares fits, and the chosen
    model is then fitted by exact maximum likelihood.
    """
    return _forecast(_arima, levels, transform, period, needed=MIN_VALUES)


COMPARATORS = {"no change": no_change, "historical mean": historical_mean, "ARIMA": arima}


def _forecast(
    rule: Callable[[pd.Series, Transform, int], Forecast],
    levels: pd.Series,
    transform: Transform,
    period: object,
    needed: int,
) -> Forecast:
    """Give `rule` the levels up to the last one before the target, and the steps from there."""
    target = to_period(period, frequency_of(levels.index))
    values = transform.apply(levels).dropna()
    if target in values.index:
        return Forecast(float(values[target]), 0.0)
    if (count := np.sum(values.index < target)) < needed:
        raise InputError(
            f"Series {quote(levels.name)} has {count} transformed values before {target}, and this "
            f"comparator needs {needed}. Start later."
        )
    known = levels[levels.index < target].dropna().index
    return rule(levels[known[0] : known[-1]], transform, target.ordinal - known[-1].ordinal)


def _no_change(levels: pd.Series, transform: Transform, steps: int) -> Forecast:
    frequency = frequency_of(levels.index)
    lags, n = transform.lags(frequency), len(levels)
    # For every origin, the levels that the target's transform needs, frozen from the origin on.
    origins = np.arange(max(lags - steps, 0), n)
    windows = origins[:, None] + np.minimum(np.arange(steps - lags, steps + 1), 0)
    stacked = levels.ffill().to_numpy()[windows].ravel()
    stacked = pd.Series(stacked, period_index(np.arange(stacked.size), frequency), name=levels.name)
    forecasts = transform.apply(stacked).to_numpy()[lags :: lags + 1]
    outcomes = transform.apply(levels).shift(-steps).to_numpy()[origins]
    errors = pd.Series(outcomes - forecasts)
    return Forecast(float(forecasts[-1]), float((errors**2).mean() ** 0.5))


def _historical_mean(levels: pd.Series, transform: Transform, steps: int) -> Forecast:
    values = transform.apply(levels)
    return Forecast(float(values.mean()), float(values.std() * np.sqrt(1 + 1 / values.count())))


def _arima(levels: pd.Series, transform: Transform, steps: int) -> Forecast:
    values = transform.apply(levels)
    values = values[values.first_valid_index() :].to_numpy()
    centre, scale = np.nanmean(values), np.nanstd(values)
    if not varies(values):
        return Forecast(float(centre), 0.0)
    y = (values - centre) / scale
    d = next((d for d in (0, 1) if not adf_pvalue(np.diff(y, d)) >= 0.05), 2)
    changes = np.diff(y, d)
    changes = changes[~np.isnan(changes)]
    if not varies(changes):  # a polynomial in time, with no shocks to estimate
        time = np.flatnonzero(~np.isnan(values))
        path = np.polynomial.Polynomial.fit(time, values[time], d)
        return Forecast(float(path(len(values) - 1 + steps)), 0.0)
    start = choose(changes - (changes.mean() if d < 2 else 0.0))
    try:
        mean, std = forecast(y, d, estimate(y, d, start), steps)
    except np.linalg.LinAlgError:  # the search reached a unit root
        mean, std = forecast(y, d, start, steps)
    if not np.isfinite(mean + std):
        raise FitError(f"No ARIMA fits series {quote(levels.name)}. Use another comparator.")
    return Forecast(float(centre + scale * mean), float(scale * std))
