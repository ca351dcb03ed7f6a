"""Plots of what a fit says about a series."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ssmjax.checks import check_count
from ssmjax.data.dates import MONTHS, frequency_of
from ssmjax.errors import InputError
from ssmjax.models import Fit
from ssmjax.models.inference.news import News, table_of
from ssmjax.models.inference.units import Units
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.nowcaster.target import INTERCEPT, RESIDUAL
from ssmjax.models.results.fit import queries_of
from ssmjax.report import words
from ssmjax.report.charts import canvas
from ssmjax.report.palette import BLUE, GREY, INK, ORANGE
from ssmjax.report.tables import LEVEL, headline_series, monthly_series, recent
from ssmjax.report.words import decimals, minus, number

PAST = {"M": 36, "Q": 16, "A": 12}  # periods shown before a nowcast

Step = tuple[str, float]  # of a waterfall


def monthly(
    fit: Fit,
    series: str | None = None,
    *,
    growth: str | None = None,
    since: Any = None,
    level: float = LEVEL,
    ax: Axes | None = None,
) -> Axes:
    """Monthly GDP, or another disaggregated series, with its band over the published quarters.

    Args:
        growth: ``"month"``, ``"quarter"`` or ``"year"`` plots that growth in place of the level.
        since: the first date shown. By default, the last five years.
    """
    series = monthly_series(fit) if series is None else series
    estimate = fit.monthly(series, growth=growth)
    frame = estimate.to_frame(level)
    frame = canvas.window(frame, since or str(frame.index[-1].year - 4))
    ax, x = canvas.axes(ax), canvas.middles(frame.index)
    band = ax.fill_between(x, frame["lower"], frame["upper"], color=BLUE, alpha=0.2, linewidth=0)
    (line,) = ax.plot(x, frame["mean"].to_numpy(), color=BLUE, linewidth=1.6, zorder=3)
    keys: dict[str, Artist] = {"Monthly": line, f"{100 * level:g}% band": band}

    published = queries_of(fit).target_at(series)[0].modelled.raw.dropna()
    if growth is None:
        shown = published[published.index.asfreq("M", "end") >= frame.index[0]]
        keys |= _published(ax, shown, fit.panel.series["aggregation"].get(series, "sum"))
    if len(published) and (after := published.index[-1:].asfreq("M", "end") + 1)[0] in frame.index:
        start = canvas.starts(after)[0]
        ax.axvspan(start, canvas.edges(frame.index)[-1], color=GREY, alpha=0.13, linewidth=0)
    canvas.value_axis(ax, f"% on the {growth}" if growth else "Level")
    canvas.date_axis(ax)
    ax.set_xlim(*canvas.edges(frame.index)[[0, -1]])
    canvas.legend(ax, keys)
    canvas.title(ax, f"{series}, monthly {'growth' if growth else 'level'}", fit.panel.series)
    return ax


def _published(ax: Axes, values: pd.Series, aggregation: str) -> dict[str, Artist]:
    """Draw the published periods on the scale of a month."""
    if values.empty:
        return {}
    index, months = values.index, MONTHS[frequency_of(values.index)]
    if aggregation == "last":
        x = canvas.middles(index.asfreq("M", "end"))
        return {"Published": ax.plot(x, values.to_numpy(), "o", color=ORANGE, markersize=4)[0]}
    name, divisor = (f"Published ÷ {months}", months) if aggregation == "sum" else ("Published", 1)
    ends = canvas.starts(index), canvas.starts(index + 1)
    return {name: ax.hlines(values.to_numpy() / divisor, *ends, color=ORANGE, linewidth=1.8)}


def nowcast(
    fit: Fit,
    series: str | None = None,
    *,
    periods: int = 2,
    since: Any = None,
    level: float = LEVEL,
    units: str | None = None,
    adjusted: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A series' published values, and the next ``periods`` with their intervals.

    ``units`` and ``adjusted`` are those of ``fit.nowcast``.
    """
    check_count("periods", periods, 1, 100)
    series = headline_series(fit) if series is None else series
    queries, wanted = queries_of(fit), Units.checked(units, adjusted)
    target, first = queries.target_at(series, None, wanted)
    ahead = queries.nowcasts([(series, first + k) for k in range(periods)], units=wanted)
    future = pd.concat([estimate.to_frame(level) for estimate in ahead])
    past = pd.Series(target.published, target.raw.index).loc[: first - 1]
    past = recent(past, PAST[target.frequency]) if since is None else canvas.window(past, since)

    ax, x = canvas.axes(ax), canvas.middles(future.index)
    style: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linewidth": 1.4}
    (line,) = ax.plot(canvas.middles(past.index), past.to_numpy(), color=INK, **style)
    joined = pd.concat([past.iloc[-1:], future["mean"]])
    ax.plot(canvas.middles(joined.index), joined.to_numpy(), ":", color=BLUE, linewidth=1.4)
    bars = ax.vlines(x, future["lower"], future["upper"], color=BLUE, alpha=0.3, linewidth=8)
    (points,) = ax.plot(x, future["mean"].to_numpy(), "o", color=BLUE, markersize=5.5)
    places = decimals(future[["mean", "lower", "upper"]].iloc[0])
    fell = future["mean"].iloc[0] < joined.iloc[0]  # the figure goes where the line is not
    ax.annotate(
        minus(number(future["mean"].iloc[0], places)),
        (x[0], future["lower" if fell else "upper"].iloc[0]),
        (0, -3 if fell else 3),
        textcoords="offset points",
        ha="center",
        va="top" if fell else "baseline",
        color=BLUE,
        weight="bold",
    )
    ax.margins(y=0.1)
    canvas.value_axis(ax, words.units(ahead[0].units, first, adjusted))
    canvas.date_axis(ax, past.index.append(future.index))
    ax.margins(x=0.05)
    canvas.legend(ax, {"Published": line, "Estimate": points, f"{100 * level:g}% interval": bars})
    canvas.title(ax, f"{series} nowcast", fit.panel.series)
    return ax


def contributions(
    fit: Fit,
    series: str | None = None,
    period: Any = None,
    *,
    most: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """What each indicator adds to a ``Nowcaster``'s estimate, from its intercept on.

    Args:
        most: how many indicators get a bar of their own. The smallest share one.
    """
    check_count("most", most)
    if not isinstance(fit, NowcasterFit):
        raise InputError("Contributions come from a Nowcaster. Fit sj.Nowcaster(model).")
    series = headline_series(fit) if series is None else series
    parts, period = fit.contributions(series, period), queries_of(fit).resolved(series, period)[0]
    steps = [*_largest(parts.drop([INTERCEPT, RESIDUAL]), most), ("Residual", parts[RESIDUAL])]
    ax = _waterfall(("Intercept", parts[INTERCEPT]), steps, ("Estimate", parts.sum()), ax)
    canvas.title(ax, f"Contributions to {series}, {period}", fit.panel.series)
    return ax


def news(result: News, *, by: str = "series", most: int = 12, ax: Axes | None = None) -> Axes:
    """A waterfall from the old nowcast to the new, through revisions and releases.

    Args:
        by: the column of the series table by which releases are grouped.
        most: how many groups get a bar of their own. The smallest share one.
    """
    check_count("most", most)
    steps = [("Revisions", result.revisions)] if result.revisions else []
    steps += _largest(result.by(by), most)
    ax = _waterfall(("Old nowcast", result.old), steps, ("New nowcast", result.new), ax)
    canvas.title(ax, f"News for {result.series}, {result.period}", table_of(result))
    return ax


def _largest(parts: pd.Series, most: int) -> list[Step]:
    """Largest first, and then all the others as one."""
    parts = parts.iloc[np.argsort(-parts.abs().to_numpy(), kind="stable")]
    own = most + (len(parts) == most + 1)
    others = [(f"{len(parts) - own} others", parts.iloc[own:].sum())] * (len(parts) > own)
    return [*parts.iloc[:own].items(), *others]


def _waterfall(start: Step, steps: list[Step], end: Step, ax: Axes | None) -> Axes:
    old, new = start[1], end[1]
    sizes = np.array([size for _, size in steps])
    levels = old + np.append(0, sizes.cumsum())
    rows, last = np.arange(1, len(steps) + 1), len(steps) + 1

    ax = canvas.axes(ax, rows=last + 1, grid="x")
    ax.barh(rows, sizes, 0.65, levels[:-1], color=[BLUE if s > 0 else ORANGE for s in sizes])
    ax.vlines(levels, np.arange(last), np.arange(last) + 1, color=GREY, linewidth=0.8, zorder=0.9)
    ax.plot([old, new], [0, last], "o", color=INK)
    places = max(decimals(sizes), decimals(levels))
    texts = [number(size, places, signed=True) for size in sizes]
    texts = [number(old, places), *texts, number(new, places)]
    rights = [old, *np.maximum(levels[:-1], levels[1:]), new]
    for row, (text, right) in enumerate(zip(texts, rights, strict=True)):
        ax.annotate(minus(text), (right, row), (7, 0), textcoords="offset points", va="center")
    ax.use_sticky_edges = False
    ax.margins(x=0.18)
    ax.ticklabel_format(axis="x", useOffset=False)
    canvas.row_labels(ax, [name for name, _ in (start, *steps, end)], last + 1)
    return ax
