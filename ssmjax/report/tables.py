"""The tables that the reports and the command line share."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from ssmjax.models import Fit
from ssmjax.models.results.fit import queries_of
from ssmjax.report.words import decimals, number, units

LEVEL = 0.9  # of every interval that the user does not choose


def gdp_areas(fit: Fit) -> dict[str, str]:
    """The name of each GDP that is built from components, and its column in ``fit.gdp()``."""
    return queries_of(fit).gdp_areas()


def slow_series(fit: Fit) -> list[str]:
    """The series that the model sees less often than it steps."""
    record = queries_of(fit).record
    return [
        measurement.name
        for i in record.order
        if (measurement := record.encoding.measurements[i]).slow
    ]


def disaggregated(fit: Fit) -> list[str]:
    """The series that have monthly levels."""
    aggregation = fit.panel.series["aggregation"]
    return [name for name in slow_series(fit) if aggregation[name]]


def headline_series(fit: Fit) -> str:
    """A ``Nowcaster``'s first target, or else GDP or what comes closest to it."""
    return queries_of(fit).headline()


def main_series(fit: Fit) -> list[str]:
    """GDP and the slow series. In a panel of one frequency, every series."""
    return list(dict.fromkeys([*gdp_areas(fit), *(slow_series(fit) or fit.loadings.index)]))


def explained(fit: Fit, series: str) -> bool:
    """Whether a ``Nowcaster``'s regression gives the series' estimates."""
    return queries_of(fit).target_at(series)[0].learns


def down_weighted(fit: Fit, below: float = 0.25) -> pd.DataFrame:
    """The published values that hold a shock of so little weight, lowest first, as transformed."""
    weights, values, rows = fit.weights, fit.panel.transformed(), []
    for name in weights.columns[(weights < below).any()]:
        own = values[fit.panel.series.at[name, "frequency"]][name].dropna()
        lowest = weights[name].groupby(weights.index.asfreq(own.index.freq)).min()
        lowest = lowest[lowest.index.isin(own.index) & (lowest < below)]
        rows += [(name, str(period), own[period], weight) for period, weight in lowest.items()]
    frame = pd.DataFrame(rows, columns=["series", "period", "value", "weight"])
    return frame.sort_values("weight", kind="stable").set_index("series")


def nowcasts(
    fit: Fit,
    names: Iterable[str],
    period: Any = None,
    *,
    levels: bool = False,
    level: float = LEVEL,
) -> pd.DataFrame:
    """A row per series and period: by default, from its first unpublished to the panel's last."""
    asked, frames = [(name, period) for name in dict.fromkeys(names)], {}
    for found in queries_of(fit).nowcasts(asked, levels, onward=period is None):
        frame = found.to_frame(level).rename(index=str)
        frames[found.series] = frame.assign(units=units(found.units, found.period))
    return pd.concat(frames, names=["series", "period"])


def by_row(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text, with the same places along each row, for rows in units of their own."""
    numbers = frame.select_dtypes(float)
    rows = [[number(value, decimals(row)) for value in row] for row in numbers.to_numpy()]
    text = frame.astype(object)
    text[numbers.columns] = pd.DataFrame(rows, numbers.index, numbers.columns, dtype=object)
    return text


def by_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text, with the same places down each column."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values.astype(object).where(values.notna(), "")
        return values.map(partial(number, places=decimals(values)))

    return frame.apply(column)


def monthly_gdp(fit: Fit, months: int) -> pd.DataFrame:
    """The last months of each area's GDP: its ``level``, and its ``growth`` in per cent."""
    gdp = fit.gdp()
    return pd.concat({"level": gdp, "growth": 100 * gdp.pct_change()}, axis=1).iloc[-months:]


def monthly_series(fit: Fit) -> str:
    """The first area's GDP, or else the first series that has monthly levels."""
    return next(iter(gdp_areas(fit)), None) or fit.monthly_levels().columns[0]
