"""Plots across vintages: the path of a nowcast, and the results of a backtest."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtri

from ssmjax.checks import check_between
from ssmjax.data.dates import frequency_of, to_period
from ssmjax.data.text import listing
from ssmjax.errors import InputError
from ssmjax.models import Fit
from ssmjax.report.charts import canvas
from ssmjax.report.palette import BLUE, COLOURS, GREY, INK, ORANGE
from ssmjax.report.tables import LEVEL, headline_series
from ssmjax.report.words import INTERVAL, units

if TYPE_CHECKING:  # it is slow to import, and the report of a fit does without
    from ssmjax.realtime import Backtest


def series_table(test: "Backtest") -> pd.DataFrame | None:
    """That of the last vintage that has a fit."""
    return test.fits[max(test.fits)].panel.series if test.fits else None


def forecasts_of(test: "Backtest", series: str | None, horizon: int | None = None) -> pd.DataFrame:
    """For each period, the last forecast at this horizon that preceded its publication."""
    rows = _of_series(test, series)
    rows = rows[rows["model_std"] > 0]
    if rows.empty:
        raise InputError("The backtest has no forecast that preceded publication, to plot.")
    horizons = sorted(rows["horizon"].unique(), key=abs)
    horizon = horizons[0] if horizon is None else horizon
    if horizon not in horizons:
        raise InputError(f"The backtest has no horizon {horizon}. Choose from {listing(horizons)}.")
    rows = rows[rows["horizon"] == horizon].sort_values("vintage")
    rows = rows.drop_duplicates("period", keep="last")
    return rows.set_axis(pd.PeriodIndex(rows["period"].tolist())).sort_index()


def with_interval(forecasts: pd.DataFrame, level: float = LEVEL) -> pd.DataFrame:
    """A backtest's forecasts, with the ``lower`` and ``upper`` end of this interval."""
    check_between("The level of an interval", level, 0, 1)
    half = ndtri(0.5 + level / 2) * forecasts["std"]
    return forecasts.assign(lower=forecasts["mean"] - half, upper=forecasts["mean"] + half)


def backtest(
    test: "Backtest",
    series: str | None = None,
    *,
    horizon: int | None = None,
    level: float = LEVEL,
    ax: Axes | None = None,
) -> Axes:
    """Each period's last forecast at a ``horizon``, with its band, against the outcome."""
    rows = with_interval(forecasts_of(test, series, horizon), level)
    series, ax, x = rows["series"].iloc[0], canvas.axes(ax), canvas.middles(rows.index)
    band = _band(ax, x, rows)
    style: dict[str, Any] = {"marker": "o", "markersize": 3, "linewidth": 1.4}
    (made,) = ax.plot(x, rows["mean"].to_numpy(), color=BLUE, **style)
    (actual,) = ax.plot(x, rows["actual"].to_numpy(), color=INK, **style)
    canvas.value_axis(ax, units(test.units[series], rows.index))
    canvas.date_axis(ax, rows.index)
    canvas.legend(ax, {"Outcome": actual, "Model": made, f"{100 * level:g}% interval": band})
    canvas.title(ax, f"{series}: forecasts and outcomes", series_table(test))
    return ax


def backtest_errors(
    test: "Backtest",
    series: str | None = None,
    *,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Outcome less forecast: bars for the model, and a line for each comparator."""
    rows = forecasts_of(test, series, horizon)
    ax, x = canvas.axes(ax), canvas.middles(rows.index)
    width = 0.7 * (canvas.starts(rows.index + 1) - canvas.starts(rows.index)).astype(float)
    bars = ax.bar(x, (rows["actual"] - rows["mean"]).to_numpy(), width, color=BLUE)
    keys: dict[str, Artist] = {"Model": bars[0]}
    same = ["vintage", "series", "period"]
    for k, (method, made) in enumerate(test.comparators.groupby("method", sort=False)):
        joined = rows[[*same, "actual"]].merge(made[[*same, "mean"]], "left", same)
        errors, colour = joined["actual"] - joined["mean"], COLOURS[1 + k % (len(COLOURS) - 1)]
        keys[str(method)] = ax.plot(x, errors.to_numpy(), ".-", color=colour, linewidth=1, ms=4)[0]
    ax.use_sticky_edges = False
    canvas.value_axis(ax, "Outcome less forecast")
    canvas.date_axis(ax, rows.index)
    canvas.legend(ax, keys)
    canvas.title(ax, f"{rows['series'].iloc[0]}: errors", series_table(test))
    return ax


def nowcast_path(
    vintages: "Backtest | Mapping[Any, Fit]",
    series: str | None = None,
    period: Any = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """How the estimate of one period moved from vintage to vintage, and its outcome.

    Args:
        vintages: a backtest, or a mapping from days to fits such as ``fit.apply`` makes.
        period: by default, the last that a backtest estimated most often, or the first that the
            earliest fit has no value for.
    """
    from ssmjax.realtime import Backtest

    if isinstance(vintages, Backtest):
        rows = with_interval(_path_in_backtest(vintages, series, period))
        transform, table = vintages.units[rows["series"].iloc[0]], series_table(vintages)
    else:
        rows = _path_of_fits(vintages, series, period)
        transform, table = rows["units"].iloc[0], next(iter(vintages.values())).panel.series
    series, period = rows["series"].iloc[0], rows["period"].iloc[0]
    ax, x = canvas.axes(ax), rows["vintage"].to_numpy()
    band = _band(ax, x, rows)
    (line,) = ax.plot(x, rows["mean"].to_numpy(), "o-", color=BLUE, markersize=3)
    keys: dict[str, Artist] = {"Estimate": line, INTERVAL: band}
    for actual in rows["actual"].dropna().iloc[-1:]:
        keys["Outcome"] = ax.axhline(actual, color=ORANGE, linestyle="--", linewidth=1.3)
    canvas.value_axis(ax, units(transform, period))
    canvas.date_axis(ax)
    ax.set_xlabel("Vintage")
    canvas.legend(ax, keys)
    canvas.title(ax, f"{series}, {period}, by vintage", table)
    return ax


def parameter_drift(test: "Backtest", *, ax: Axes | None = None) -> Axes:
    """The metric scaling of the estimates: vintages with similar parameters lie close together."""
    points, explained = test.metric_scaling()
    ax, (x, y) = canvas.axes(ax, grid="both"), points.to_numpy().T
    ax.plot(x, y, color=GREY, linewidth=0.8, zorder=2)
    dots = ax.scatter(x, y, 26, dates.date2num(points.index), cmap="viridis", zorder=3)
    bar = ax.figure.colorbar(dots, ax=ax, aspect=30, pad=0.03, label="Vintage")
    canvas.calendar_ticks(bar.ax.yaxis)
    bar.outline.set_visible(False)  # type: ignore[operator]
    ax.set_xlabel(f"First axis ({explained.iloc[0]:.1%})")
    ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="x", useOffset=False)
    canvas.value_axis(ax, f"Second axis ({explained.iloc[1]:.1%})")
    canvas.title(ax, "Parameter drift", series_table(test))
    return ax


def _band(ax: Axes, x: np.ndarray, rows: pd.DataFrame) -> Artist:
    lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
    if len(x) == 1:
        return ax.vlines(x, lower, upper, color=BLUE, alpha=0.2, linewidth=8)
    return ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, linewidth=0)


def _of_series(test: "Backtest", series: str | None) -> pd.DataFrame:
    rows = test.forecasts
    return rows[rows["series"] == canvas.chosen(series, rows["series"].unique(), "series")[0]]


def _path_in_backtest(test: "Backtest", series: str | None, period: Any) -> pd.DataFrame:
    rows = _of_series(test, series)
    counts = rows["period"].value_counts()
    if period is None:
        period = max(counts.index[counts == counts.max()])
    period = to_period(period, frequency_of(counts.index[0]))
    canvas.chosen(str(period), sorted(map(str, counts.index)), "forecast of")
    return rows[rows["period"] == period].sort_values("vintage")


def _path_of_fits(fits: Mapping[Any, Fit], series: str | None, period: Any) -> pd.DataFrame:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError(
            "Give a backtest, or a mapping from days to fits: {day: fit.apply(panel)}."
        )
    days = {to_period(day).asfreq("D", "end").to_timestamp(): fit for day, fit in fits.items()}
    series = headline_series(days[min(days)]) if series is None else series
    rows = []
    for day in sorted(days):
        found = days[day].nowcast(series, period)
        period, (lower, upper) = found.period, found.interval(LEVEL)
        actual = np.nan if found.std else found.mean
        rows.append((day, series, period, found.units, found.mean, lower, upper, actual))
    columns = ["vintage", "series", "period", "units", "mean", "lower", "upper", "actual"]
    return pd.DataFrame(rows, columns=columns)
