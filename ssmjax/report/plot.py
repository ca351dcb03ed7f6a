"""Plots of fits, news and backtests, and the report that gathers them.

Each plot draws on the matplotlib axes ``ax``, or else on a new figure, and returns the axes.
"""

from typing import TYPE_CHECKING

from ssmjax.data.files import PathLike
from ssmjax.errors import InputError
from ssmjax.models import Fit
from ssmjax.report.charts.contributions import contributions
from ssmjax.report.charts.estimates import monthly, news, nowcast
from ssmjax.report.charts.model import (
    availability,
    convergence,
    factors,
    loadings,
    variance_shares,
    volatility,
)
from ssmjax.report.charts.vintages import backtest, backtest_errors, nowcast_path, parameter_drift

if TYPE_CHECKING:  # it is slow to import, and the report of a fit does without
    from ssmjax.realtime import Backtest

__all__ = [
    "availability",
    "backtest",
    "backtest_errors",
    "contributions",
    "convergence",
    "factors",
    "loadings",
    "monthly",
    "news",
    "nowcast",
    "nowcast_path",
    "parameter_drift",
    "report",
    "variance_shares",
    "volatility",
]


def report(result: "Fit | Backtest", path: PathLike, *, series: str | None = None) -> None:
    """Write the report of a fit or a backtest: one HTML file that needs no other.

    ``series`` heads the page. By default it is GDP, or the first series that a backtest tested.
    """
    from ssmjax.realtime import Backtest
    from ssmjax.report.backtest_page import write_backtest_report
    from ssmjax.report.fit_page import write_fit_report

    if isinstance(result, Fit):
        write_fit_report(result, path, series)
    elif isinstance(result, Backtest):
        write_backtest_report(result, path, series)
    else:
        raise InputError(f"A report needs a fit or a backtest, not a {type(result).__name__}.")
