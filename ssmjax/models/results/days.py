"""The days of a user's vintages."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.dates import last_day, to_period
from ssmjax.errors import InputError


def days_of(
    vintages: Mapping[Any, Panel], since: Any = None, until: Any = None
) -> dict[pd.Timestamp, Any]:
    """Each day in order, with its key. A month stands for its last day. No panel is made."""
    if not isinstance(vintages, Mapping):
        raise InputError(
            f"Vintages are panels by day, not a {type(vintages).__name__}. Use sj.read_vintages."
        )
    keys = {last_day(key): key for key in vintages}
    if not keys or len(keys) < len(vintages):
        raise InputError("Give at least one vintage, and each under a day of its own.")
    first = min(keys) if since is None else to_period(since).asfreq("D", "start")
    last = max(keys) if until is None else last_day(until)
    if not (days := sorted(day for day in keys if first <= day <= last)):
        raise InputError(
            f"No vintage lies from {first} to {last}. They run from {min(keys)} to {max(keys)}."
        )
    return {day.to_timestamp(): keys[day] for day in days}
