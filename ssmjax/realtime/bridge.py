"""The bridge equation: least squares on a few indicators, each extended by its own AR(3)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import MONTHS
from ssmjax.data.text import quote, suggest
from ssmjax.data.transforms import transform_named
from ssmjax.errors import InputError
from ssmjax.models.nowcaster.layer import own_area
from ssmjax.models.nowcaster.periods import Periods
from ssmjax.realtime.comparators import Forecast
from ssmjax.realtime.vintages import published

ORDER = 3  # of each indicator's autoregression
MOST_CHOSEN = 3
FEWEST = 12  # observations, of the target and of an indicator
OVERLAP = 0.8  # of the longest candidate's periods, which one must have to be chosen


def checked_indicators(given: Any, panel: Panel, names: list[str]) -> dict[str, list[str]]:
    """By series, the indicators that the user has named. A single list serves every series."""
    if given is None:
        return {}
    found = {}
    for name, own in (given if isinstance(given, Mapping) else dict.fromkeys(names, given)).items():
        if name not in names:
            raise InputError(f"indicators names {quote(name)}, which is not forecast. Drop it.")
        found[name] = list(dict.fromkeys(own)) if pd.api.types.is_list_like(own) else [own]
        allowed = _candidates(panel, name)
        if not found[name]:
            raise InputError("indicators is empty. Name some, or leave it out to have them chosen.")
        for indicator in found[name]:
            if indicator not in allowed:
                raise InputError(
                    f"{quote(indicator)} cannot be an indicator of {quote(name)}: that takes "
                    f"another series of the panel's highest frequency. "
                    + suggest(indicator, allowed)
                )
    return found


def bridge(
    panel: Panel, name: str, period: pd.Period, indicators: Sequence[str] | None = None
) -> Forecast:
    """Without ``indicators``, BIC adds up to three of the series' own area, one at a time."""
    raw, transform, frequency = published(panel, name)
    if pd.notna(value := transform.apply(raw).get(period)):
        return Forecast(float(value), 0.0)
    table = panel.series
    area = table["area"].get(name, name.removeprefix("GDP").removeprefix("_"))
    names = list(indicators or own_area(table, _candidates(panel, name), area))
    if not names or raw.count() <= FEWEST or not set(names) <= set(table.index):
        raise InputError(f"A bridge for {quote(name)} needs indicators and {FEWEST} values.")
    fast = table.at[names[0], "frequency"]
    index = pd.period_range(min(raw.first_valid_index(), period) - 1, max(raw.index[-1], period))
    months = pd.period_range(index[0].asfreq(fast, "start"), index[-1].asfreq(fast, "end"))
    levels, ratio = raw.reindex(index).to_numpy(), MONTHS[frequency] // MONTHS[fast]
    aggregation = table["aggregation"].get(name, "")
    periods = Periods(levels, transform, frequency, ratio, aggregation)
    if not periods.usable:
        raise InputError(f"A bridge needs positive levels of {quote(name)}.")
    values = (transform_named(table.at[one, "transform"]).apply(panel[one]) for one in names)
    z = np.column_stack([_extended(own, months) for own in values])
    absent = (periods.weights != 0) @ np.isnan(z)
    X = np.where(absent, np.nan, periods.weights @ np.nan_to_num(z))

    S, y = periods.observations
    single = S.sum(axis=1) == 1
    rows, y = periods.observed[single], y[single]
    columns = list(range(len(names))) if indicators else _chosen(X[rows], y)
    X = np.column_stack([np.ones(len(X)), X[:, columns]])
    whole = ~np.isnan(X[rows]).any(axis=1)
    if whole.sum() < max(FEWEST, X.shape[1] + 2):
        raise InputError(f"{quote(name)} has too few values beside its indicators for a bridge.")
    known, y = X[rows[whole]], y[whole]
    solve = np.linalg.pinv(known)
    variance = np.sum((y - known @ solve @ y) ** 2) / (len(y) - X.shape[1])
    working, X = np.nan_to_num(X @ solve @ y), np.nan_to_num(X)
    working[rows] = periods.observations[1][single]
    open_, at = ~np.isin(np.arange(len(X)), rows), index.get_loc(period)
    mix = periods.jacobian(working)[at] * open_
    std = np.sqrt(variance * (mix @ mix + np.sum((mix @ X @ solve) ** 2)))
    return Forecast(float(periods.reported(working)[at]), float(std))


def _candidates(panel: Panel, name: str) -> list[str]:
    months = panel.series["frequency"].map(MONTHS)
    return [other for other in months.index[months == months.min()] if other != name]


def _extended(values: pd.Series, months: pd.PeriodIndex) -> np.ndarray:
    """On these months, with each gap after the first values filled by the autoregression."""
    index = pd.period_range(min([months[0], *values.index[:1]]), months[-1])
    x = values.reindex(index).to_numpy(copy=True)
    windows = np.lib.stride_tricks.sliding_window_view(x, ORDER + 1)
    windows = windows[~np.isnan(windows).any(axis=1)]
    if len(windows) < FEWEST:
        return np.full(len(months), np.nan)
    beta = np.linalg.lstsq(np.insert(windows[:, :-1], 0, 1.0, axis=1), windows[:, -1])[0]
    for month in ORDER + np.flatnonzero(np.isnan(x[ORDER:])):
        x[month] = beta[0] + x[month - ORDER : month] @ beta[1:]
    return x[-len(months) :]


def _chosen(X: np.ndarray, y: np.ndarray) -> list[int]:
    counts = np.sum(~np.isnan(X), axis=0)
    pool = np.flatnonzero(counts >= max(OVERLAP * counts.max(), FEWEST)).tolist()
    whole = ~np.isnan(X[:, pool]).any(axis=1)
    X, y = X[whole], y[whole]

    def bic(columns: list[int]) -> float:
        design = np.insert(X[:, columns], 0, 1.0, axis=1)
        squares = np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)
        return len(y) * np.log(squares + np.finfo(float).tiny) + len(columns) * np.log(len(y))

    chosen: list[int] = []
    while len(chosen) < MOST_CHOSEN and (rest := [i for i in pool if i not in chosen]):
        best = min(rest, key=lambda column: bic([*chosen, column]))
        if chosen and bic([*chosen, best]) >= bic(chosen):
            break
        chosen.append(best)
    return chosen
