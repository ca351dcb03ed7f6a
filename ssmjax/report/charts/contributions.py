"""Contributions to GDP's growth, stacked period by period."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ssmjax.checks import check_count
from ssmjax.models import Fit
from ssmjax.models.gdp.identities import REST
from ssmjax.models.results import contributions as parts_of
from ssmjax.models.results.fit import queries_of
from ssmjax.report import words
from ssmjax.report.charts import canvas, estimates
from ssmjax.report.palette import COLOURS, GREY, INK

FILLS = (*COLOURS, "#7a4f21", "#a3c14a")
LEFTOVERS = {REST: "#9aa5b1", parts_of.DISCREPANCY: "#cbd2d9"}


def contributions(
    fit: Fit,
    series: str | None = None,
    period: Any = None,
    *,
    by: str | None = None,
    periods: int = 8,
    most: int = 12,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """What each indicator adds to a ``Nowcaster``'s estimate, or each part to the growth of GDP.

    Args:
        by: ``"output"``, ``"expenditure"`` or ``"area"`` stacks the parts of GDP, over so many
            ``periods`` up to the one that is asked for, in these ``units``.
        most: how many indicators or parts stand alone. The smallest share a bar.
    """
    if by is None:
        return estimates.contributions(fit, series, period, most=most, ax=ax)
    check_count("periods", periods, 1, 400)
    check_count("most", most)
    queries = queries_of(fit)
    table, unit = parts_of.contributions(queries, series, period, by, units)
    series, table = series or next(iter(queries.gdp_areas())), table.iloc[-periods:]
    total, own = table.sum(axis=1), table.drop(columns=list(LEFTOVERS), errors="ignore")
    if own.shape[1] > (most := min(most, len(FILLS))):
        small = own.abs().sum().nsmallest(own.shape[1] - most + 1).index
        own = own.drop(columns=small).assign(**{f"{len(small)} others": own[small].sum(axis=1)})
    bars = [(name, own[name], fill) for name, fill in zip(own, FILLS, strict=False)]
    for name, fill in LEFTOVERS.items():
        if name in table and table[name].abs().max() > 0.005 * table.abs().max(axis=None):
            bars.append((name.strip("()").capitalize(), table[name], fill))

    ax, x, edges = canvas.axes(ax), canvas.middles(table.index), canvas.edges(table.index)
    above, below, keys = np.zeros(len(x)), np.zeros(len(x)), dict[str, Artist]()
    for name, sizes, fill in bars:
        start, width = np.where(sizes > 0, above, below), 0.7 * np.diff(edges).astype(float)
        keys[name] = ax.bar(x, sizes, width, start, color=fill, zorder=2)[0]
        above, below = above + sizes.clip(lower=0), below + sizes.clip(upper=0)
    (keys[series],) = ax.plot(x, total.to_numpy(), "o", color=INK, mec="white", zorder=3)
    published = queries.target(series, queries.posterior).raw.last_valid_index()
    if published is not None and (open_ := table.index.end_time > published.end_time).any():
        ax.axvspan(edges[open_.argmax()], edges[-1], color=GREY, alpha=0.13, linewidth=0)
    ax.use_sticky_edges = False
    ax.margins(y=0.06)
    canvas.value_axis(ax, words.units(unit, table.index[-1]))
    canvas.date_axis(ax, table.index)
    ax.set_xlim(*edges[[0, -1]])
    canvas.legend(ax, keys, 3 if len(keys) < 7 else 4)
    canvas.title(ax, f"Contributions to {series}, by {by}", fit.panel.series)
    return ax
