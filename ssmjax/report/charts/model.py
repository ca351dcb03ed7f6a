"""Plots of the model and its data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ssmjax.data import Panel
from ssmjax.data.dates import ADJECTIVES, MONTHS, period_index
from ssmjax.models import Fit
from ssmjax.report.charts import canvas
from ssmjax.report.palette import BLUE, COLOURS, GREEN, PALE, SKY
from ssmjax.report.words import minus

MOST_ROWS = 60  # that are each named
EXTREME = 6.0  # robust standard deviations, at which a stacked factor is cut off


def factors(
    fit: Fit, names: str | Iterable[str] | None = None, *, since: Any = None, ax: Axes | None = None
) -> Axes:
    """The smoothed factors. Several are stacked, each on its own scale with extremes cut off."""
    frame = fit.factors
    frame = canvas.window(frame[canvas.chosen(names, frame.columns, "factor")], since)
    count, x = frame.shape[1], canvas.middles(frame.index)
    ax = canvas.axes(ax, rows=int(1.5 * count))
    if count == 1:
        ax.plot(x, frame.iloc[:, 0].to_numpy(), color=BLUE, linewidth=1.3)
        canvas.value_axis(ax, frame.columns[0])
    else:
        spread = (frame.quantile(0.9) - frame.quantile(0.1)) / 2.56
        scaled = (frame / spread.where(spread > 0, 1.0)).clip(-EXTREME, EXTREME) / 7
        for row, values in enumerate(scaled.to_numpy().T):
            ax.plot(x, row - values, color=(BLUE, GREEN)[row % 2], linewidth=0.9)
        canvas.row_labels(ax, frame.columns)
        ax.set_ylim(count - 0.1, -0.9)
    canvas.date_axis(ax)
    canvas.title(ax, "Factors" if count > 1 else "Factor", fit.panel.series)
    return ax


def loadings(
    fit: Fit, series: str | Iterable[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """A heat map of series by factors. Blank cells are loadings that are held at zero."""
    frame = fit.loadings
    frame = frame.loc[canvas.chosen(series, frame.index, "series")]
    frame = frame.loc[:, (frame != 0).any()]
    ax = canvas.axes(ax, rows=min(len(frame), MOST_ROWS) + 2, grid=None)
    values = np.ma.masked_equal(frame.to_numpy(), 0)
    limit = float(np.abs(values).max())
    cells = ax.pcolormesh(
        np.arange(frame.shape[1] + 1) - 0.5,
        np.arange(len(frame) + 1) - 0.5,
        values,
        cmap=colormaps["RdBu"],
        vmin=-limit,
        vmax=limit,
        edgecolors="white",
        linewidth=0.8 * (len(frame) <= MOST_ROWS),
    )
    names = canvas.labels(frame.columns, canvas.LONGEST_KEY)
    ax.set_xticks(range(len(names)), names, rotation=90 if len("".join(names)) > 24 else 0)
    canvas.row_labels(ax, frame.index, MOST_ROWS)
    ax.figure.colorbar(cells, ax=ax, aspect=30, pad=0.03).outline.set_visible(False)  # type: ignore[operator]
    canvas.title(ax, "Loadings", fit.panel.series)
    return ax


def variance_shares(
    fit: Fit, series: str | Iterable[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """How each series' variance splits among the groups of factors and its own part."""
    frame = fit.variance_shares()
    frame = frame.loc[canvas.chosen(series, frame.index, "series")]
    ax = canvas.axes(ax, rows=min(len(frame), MOST_ROWS) + 2, grid=None)
    groups = frame.shape[1] - 1
    palette = COLOURS if groups <= len(COLOURS) else colormaps["turbo"](np.linspace(0, 1, groups))
    left, bars = np.zeros(len(frame)), dict[str, Artist]()
    for (group, shares), colour in zip(frame.items(), [*palette[:groups], PALE], strict=True):
        ax.barh(range(len(frame)), shares.to_numpy(), 0.78, left, color=colour)
        bars[str(group)], left = Patch(color=colour), left + shares.to_numpy()
    ax.set_xlim(0, 100)
    ax.xaxis.set_major_formatter("{x:.0f}%")
    canvas.row_labels(ax, frame.index, MOST_ROWS)
    canvas.legend(ax, bars, 2 if len(bars) == 4 else 3)
    canvas.title(ax, "Variance shares", fit.panel.series)
    return ax


def availability(
    data: Panel | Fit,
    series: str | Iterable[str] | None = None,
    *,
    since: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Which months each series covers: late starts, holes and the ragged end."""
    panel = data.panel if isinstance(data, Fit) else data
    frequencies = panel.series["frequency"]
    frequencies = frequencies[canvas.chosen(series, frequencies.index, "series")]
    kinds, covered = list(ADJECTIVES), {}
    for name, frequency in frequencies.items():
        length = MONTHS[frequency]
        months = length * panel[name].dropna().index.asi8[:, None] + np.arange(length)
        covered[name] = pd.Series(kinds.index(frequency), months.ravel(), dtype=float)
    frame = pd.DataFrame(covered)
    span = np.arange(frame.index.min(), frame.index.max() + 1)
    frame = canvas.window(frame.reindex(span).set_axis(period_index(span, "M")), since)

    ax = canvas.axes(ax, rows=min(len(frequencies), MOST_ROWS) + 2, grid=None)
    colours = [SKY, BLUE, GREEN]
    first, last = dates.date2num(canvas.edges(frame.index)[[0, -1]])
    ax.imshow(
        frame.to_numpy().T,
        cmap=ListedColormap(colours).with_extremes(bad=PALE),
        vmin=0,
        vmax=len(kinds) - 1,
        extent=(first, last, frame.shape[1] - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    canvas.date_axis(ax)
    canvas.row_labels(ax, frame.columns, MOST_ROWS if len(frequencies) <= MOST_ROWS else 20)
    keys: dict[str, Artist] = {
        word: Patch(color=colour)
        for (kind, word), colour in zip(ADJECTIVES.items(), colours, strict=True)
        if kind in frequencies.array
    }
    canvas.legend(ax, keys | {"missing": Patch(color=PALE)}, 4)
    canvas.title(ax, "Data available", panel.series)
    return ax


def volatility(fit: Fit, *, since: Any = None, ax: Axes | None = None) -> Axes:
    """The common scale of each month's shocks, which is 1 when calm, on a log axis."""
    values, ax = canvas.window(fit.volatility, since), canvas.axes(ax)
    ax.stairs(values, dates.date2num(canvas.edges(values.index)), baseline=1, color=BLUE, fill=True)
    ax.set_yscale("log")
    ax.set_ylim(1, 1.3 * max(values.max(), 2))
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.set_ylabel("Times the usual size")
    canvas.date_axis(ax)
    canvas.title(ax, "Volatility", fit.panel.series)
    return ax


def convergence(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The log-likelihood after each iteration."""
    history, ax = fit.history, canvas.axes(ax)
    iterations = np.arange(1, len(history) + 1)
    ax.plot(iterations, history, color=BLUE, marker="o", markersize=4, markevery=[-1])
    ax.set_xlabel(f"Iteration ({'converged' if fit.converged else 'not converged'})")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(lambda value, _: minus(f"{value:z,.0f}"))
    canvas.value_axis(ax, "Log-likelihood")
    canvas.title(ax, "Convergence", fit.panel.series)
    return ax
