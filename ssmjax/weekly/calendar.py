"""Which day a panel can be of, and when each series' next value is due."""

from collections import defaultdict
from statistics import median

import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.parts import DATA
from ssmjax.data.releases import edge_delays
from ssmjax.weekly.history import History

RECENT = 3  # releases of a series, from which its delay is learnt
CLOSE = pd.Timedelta(days=10)  # between two vintages, for the later to date a release
WEEKDAYS = pd.offsets.BusinessDay()
ENDED = 3  # periods overdue, after which a series is taken to have been discontinued


def last_periods(panel: Panel) -> dict[str, pd.Period]:
    """Of each series and published total that has a value."""
    found = {}
    for role in (*DATA, "gdp"):
        frame = getattr(panel, role)
        for name, seen in zip(frame.columns, frame.notna().to_numpy().T, strict=True):
            if seen.any():
                found[name] = frame.index[seen.nonzero()[0][-1]]
    return found


def later_than(panel: Panel, day: str) -> list[str]:
    """The series with a value for a period that had not begun, but for those that come early."""
    delays, when = panel.series["delay"], pd.Timestamp(day)
    return [
        name
        for name, last in last_periods(panel).items()
        if last.start_time > when and delays.get(name, 0) >= 0
    ]


def day_by_delays(panel: Panel) -> pd.Timestamp:
    """The day of the panel's latest release, as its delays have it."""
    delays, last = panel.series["delay"], last_periods(panel)
    return max(
        _end(last[name]) + pd.Timedelta(days=delays[name]) for name in last if name in delays
    )


def timed(panel: Panel) -> list[str]:
    """The series whose delays were stated. A saved fit does not say, but its ragged edge does."""
    edge = edge_delays({frequency: getattr(panel, role) for role, frequency in DATA.items()})
    delays = panel.series["delay"].drop([*panel.daily, *panel.weekly])
    if all(edge.get(name, 0) == delay for name, delay in delays.items()):
        return []
    return [name for name in delays.index if name not in panel.assumed_delays]


def due(history: History) -> pd.DataFrame:
    """By series, its next ``period`` and the ``day`` on which that should come, earliest first.

    A delay that was not stated is learnt from the vintages. Until they hold a release, the day is
    only a ``guess``.
    """
    today, panel = pd.Timestamp(history.days[-1]), history.fit(history.days[-1]).panel
    delays, stated = panel.series["delay"].to_dict(), history.subject.timed
    known = _learnt_delays(history) | {name: delays[name] for name in stated if name in delays}
    continual, rows = {*panel.daily, *panel.weekly}, []
    for name, last in last_periods(panel).items():
        if name in delays and name not in continual:
            delay = pd.Timedelta(days=known.get(name, delays[name]))
            if _end(last + 1 + ENDED) + delay > today:
                day = WEEKDAYS.rollforward(_end(last + 1) + delay)
                rows.append((name, last + 1, day, name not in known))
    frame = pd.DataFrame(rows, columns=["series", "period", "day", "guess"])
    frame = frame.astype({"day": "datetime64[s]", "guess": bool})
    return frame.sort_values("day", kind="stable").set_index("series")


def _learnt_delays(history: History) -> dict[str, int]:
    """A release is put midway between the day after the last vintage without it and the next."""
    seen, days = defaultdict(list), pd.to_datetime(history.days)
    for before, day, key in zip(days, days[1:], history.days[1:], strict=False):
        if day - before <= CLOSE:
            when = day - pd.Timedelta(days=((day - before).days - 1) // 2)
            for name, period in history.vintages[key].released.items():
                seen[name].append((when, period))
    return {
        name: round(median((when - _end(pd.Period(period))).days for when, period in own[-RECENT:]))
        for name, own in seen.items()
    }


def _end(period: pd.Period) -> pd.Timestamp:
    return period.end_time.normalize()
