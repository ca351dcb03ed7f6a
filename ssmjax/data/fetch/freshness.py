"""A service may keep serving a file that it no longer updates."""

import pandas as pd

from ssmjax.data.fetch.client import DownloadError
from ssmjax.data.panel import Panel
from ssmjax.data.reading.sheets.sheet import warn

_USUAL_LAG = 3  # months, at most, from the latest monthly value to today


def this_month() -> pd.Period:
    """The month of today."""
    return pd.Period.now("M")


def last_month(panel: Panel) -> pd.Period:
    """The latest month with any value."""
    if (month := panel.monthly.last_valid_index()) is None:
        raise DownloadError("The download has no monthly values.")
    return month


def warn_if_stale(panel: Panel, remedy: str) -> None:
    """Warn if a download ends long before today."""
    end = last_month(panel)
    if (lag := (this_month() - end).n) > _USUAL_LAG:
        warn(f"The download ends in {end}, {lag} months before today, so it may be stale. {remedy}")
