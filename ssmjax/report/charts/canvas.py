"""What every plot shares: its axes, colours, dates and text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, rcParams, ticker, transforms
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ssmjax.data.dates import to_period
from ssmjax.data.text import quote, suggest
from ssmjax.errors import InputError
from ssmjax.report.palette import GREY, PALE
from ssmjax.report.words import is_simulated, minus

WIDTH, HEIGHT, ROW = 7.0, 3.8, 0.22  # inches
LONGEST_LABEL, LONGEST_KEY = 28, 16  # characters in the name of a row, and of a column or colour
FEW_PERIODS = 12


def axes(ax: Axes | None, *, rows: int = 0, grid: str | None = "y") -> Axes:
    """The axes to draw on: the user's, or those of a new figure with room for so many rows."""
    if ax is None:
        from matplotlib import pyplot

        size = (WIDTH, max(HEIGHT, 1.2 + ROW * rows))
        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", color=GREY)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis=grid, color=PALE, linewidth=0.7)  # type: ignore[arg-type]
    return ax


def plain(text: object, longest: int = 70) -> str:
    """A user's text as matplotlib must be given it: on one line, and never read as a formula."""
    line = re.sub(r"[\x00-\x1f\x7f\ufffe\uffff]", " ", str(text))
    if len(line) > longest:  # names that are alike tend to differ at their ends
        line = f"{line[: longest - 9]}…{line[-8:]}"
    return line.replace("$", r"\$")


def labels(names: Iterable[object], longest: int = LONGEST_LABEL) -> list[str]:
    return [plain(name, longest) for name in names]


def title(ax: Axes, text: str, table: pd.DataFrame | None = None) -> None:
    """Set the title, which says so if the series table is of simulated data."""
    simulated = table is not None and is_simulated(table)
    ax.set_title(plain(text) + " (simulated data)" * simulated, loc="left", fontweight="bold")


def legend(ax: Axes, entries: dict[str, Artist], columns: int = 3) -> None:
    """Below the axes, where it hides no data."""
    names = [f" {name}" if name.startswith("_") else name for name in labels(entries, LONGEST_KEY)]
    drop = (3.7 if ax.get_xlabel() else 2.3) * rcParams["font.size"] / 72  # inches
    below = transforms.ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    ax.legend(
        list(entries.values()),
        names,
        loc="upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=ax.transAxes + below,
        borderaxespad=0,
        borderpad=0,
        ncols=columns,
        frameon=False,
        handlelength=1.4,
        columnspacing=1.2,
        handletextpad=0.5,
    )


def row_labels(ax: Axes, names: Sequence[object], most: int = 60) -> None:
    """Name the rows, first at the top. Of very many, name some."""
    step = -(-len(names) // most)
    ax.set_yticks(range(0, len(names), step), labels(names[::step]))
    ax.set_ylim(len(names) - 0.5, -0.5)


def value_axis(ax: Axes, label: str) -> None:
    """Label the vertical axis, with whole thousands in place of an offset or an exponent."""
    ax.set_ylabel(plain(label).replace(", seasonally", ",\nseasonally"))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda value, _: minus(f"{value:z,.12g}"))
    low, high = ax.get_ylim()
    if low < 0 < high:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)


def starts(index: pd.PeriodIndex) -> np.ndarray:
    return index.asfreq("D", "start").asi8.astype("datetime64[D]")


def middles(index: pd.PeriodIndex) -> np.ndarray:
    return starts(index) + (starts(index + 1) - starts(index)) // 2


def edges(index: pd.PeriodIndex) -> np.ndarray:
    """The start of each of a run of periods, and the end of the last."""
    return np.append(starts(index), starts(index[-1:] + 1))


def date_axis(ax: Axes, periods: pd.PeriodIndex | None = None) -> None:
    """Tick the calendar or, where only a few ``periods`` are drawn, name some of them."""
    ax.margins(x=0.02)
    if periods is not None and len(periods) <= FEW_PERIODS:
        named = periods[:: -1 - (len(periods) - 1) // 5]
        ax.set_xticks(dates.date2num(middles(named)), list(map(str, named)))
    else:
        calendar_ticks(ax.xaxis)


def calendar_ticks(axis: Axis) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)
    locator.maxticks[dates.MONTHLY] = 5
    locator.intervald[dates.MONTHLY] = [1, 3, 6]
    axis.set_major_locator(locator)
    formats = ["%Y", "%b ’%y", "%d %b", "%H:%M", "%H:%M", "%S"]
    axis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator, formats=formats, zero_formats=formats, show_offset=False
        )
    )


def window(data: Any, since: Any) -> Any:
    """The rows of a Series or frame that end on or after the start of ``since``."""
    if since is None:
        return data
    kept = data[data.index.asfreq("D", "end") >= to_period(since).asfreq("D", "start")]
    if kept.empty:
        raise InputError(f"There is nothing to plot since {since}: it ends in {data.index[-1]}.")
    return kept


def chosen(names: str | Iterable[str] | None, known: Iterable[str], kind: str) -> list[str]:
    """The names that the user asked for, or all."""
    known = list(known)
    names = known if names is None else [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError(f"No {kind} was named. Name at least one.")
    for name in names:
        if name not in known:
            raise InputError(f"There is no {kind} {quote(name)}. {suggest(name, known)}")
    return names
