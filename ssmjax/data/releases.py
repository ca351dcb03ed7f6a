"""The release calendar: when each value is published, given a delay for each series."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS
from ssmjax.data.table import cell_text

ASSUMED = "assumed_delay"  # a column of a written series table
_DAYS_A_MONTH = 365.25 / 12


def assumed(table: pd.DataFrame) -> tuple[str, ...]:
    """The series whose delay is not stated: it is empty, or still the one that was assumed."""
    earlier = table.get(ASSUMED, {})
    delays = table["delay"].items()
    return tuple(name for name, d in delays if str(d) in ("", cell_text(earlier.get(name, ""))))


def edge_delays(frames: Mapping[str, pd.DataFrame]) -> dict[str, int]:
    """Delays that reproduce the ragged edge at the end of every month.

    A series that ends k months before the latest one is taken to appear in the middle of the k-th
    month after its period.
    """
    ends = {}
    for frequency, frame in frames.items():
        for name, observed in zip(frame.columns, frame.notna().to_numpy().T, strict=True):
            if observed.any():
                ends[name] = (frame.index.asi8[observed][-1] + 1) * MONTHS[frequency]
    edge = max(ends.values(), default=0)
    return {name: max(0, round((edge - end - 0.5) * _DAYS_A_MONTH)) for name, end in ends.items()}


def companion_delays(names: Sequence[str], table: pd.DataFrame) -> list[int]:
    """Delays for published totals and current prices, which have no row in the table.

    Each takes the delay of the series of its name, or else the longest among its area's accounts
    (the area follows the last underscore), or else the longest among the quarterly series.
    """
    if not len(names):
        return []
    quarterly = table[table["frequency"] == "Q"]
    fallback = max((quarterly if len(quarterly) else table)["delay"], default=0)
    by_area = quarterly[quarterly["side"] != ""].groupby("area")["delay"].max().to_dict()

    def delay(name: str) -> int:
        if name in table.index:
            return table.at[name, "delay"]
        return next((d for area, d in by_area.items() if name.endswith(f"_{area}")), fallback)

    return [delay(name) for name in names]


def published(frame: pd.DataFrame, delays: Sequence[int], day: pd.Period) -> pd.DataFrame:
    """The values that are out by the end of `day`, up to the last period that has any."""
    if not len(frame):
        return frame
    ends = frame.index.asfreq("D", "end").asi8
    known = frame.where(ends[:, None] + np.asarray(delays, dtype=int) <= day.ordinal)
    rows = np.flatnonzero(known.notna().to_numpy().any(axis=1))
    return known.iloc[: rows[-1] + 1 if len(rows) else 0]
