"""The vintages of a backtest, and what is asked of each."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

import pandas as pd

from ssmjax.checks import check_count
from ssmjax.data import Panel
from ssmjax.data.dates import MONTHS, last_day, to_period
from ssmjax.data.text import listing, quote, suggest
from ssmjax.data.transforms import TRANSFORMS, Transform, transform_named
from ssmjax.errors import DataWarning, InputError
from ssmjax.models.fitting.single import check_panel

USUAL_DAY = 20  # of a period's last month
FURTHEST = 48  # horizon, in periods
COLUMNS = ["vintage", "series", "period", "horizon", "timing"]


def published(panel: Panel, name: str) -> tuple[pd.Series, Transform, str]:
    """A series' raw values, the transform in which it is forecast, and its frequency."""
    if name in panel:
        row = panel.series.loc[name]
        return panel[name], transform_named(row["transform"]), row["frequency"]
    if name not in panel.gdp:
        hint = suggest(name, [*panel.gdp, *panel.series.index])
        raise InputError(f"The panel has no values of {quote(name)} to test against. {hint}")
    return panel[name], TRANSFORMS["dlog"], "Q"


def warn_of_assumed_delays(panel: Panel) -> None:
    """Vintages are made from the delays, so one that is too short lets the scores look ahead."""
    by_delay: dict[int, list[str]] = {}
    for name, delay in sorted(panel.assumed_delays.items(), key=lambda item: item[1]):
        by_delay.setdefault(delay, []).append(name)
    if by_delay:
        assumed = "; ".join(
            f"{delay} days for {listing(own, 30)}" for delay, own in by_delay.items()
        )
        warnings.warn(
            f"The series table gives no delay for some series, so these were assumed from where "
            f"the data end: {assumed}. If a series comes out later than that, the vintages see it "
            "too soon and the scores look ahead. Give each its delay, in days after its period.",
            DataWarning,
            stacklevel=3,
        )


def checked_horizons(horizons: int | Iterable[int]) -> list[int]:
    chosen = list(horizons) if isinstance(horizons, Iterable) else [horizons]
    if not chosen:
        raise InputError("There is no horizon. Give at least one, such as 0 for the nowcast.")
    for horizon in chosen:
        check_count("A horizon", horizon, -FURTHEST, FURTHEST)
    return sorted(set(map(int, chosen)))


def pseudo_requests(
    panel: Panel, names: list[str], start: Any, end: Any, horizons: list[int], days: Any
) -> pd.DataFrame:
    """Every period from ``start`` to ``end``, on each day of the period ``horizon`` before it."""
    if start is None:
        raise InputError('Give the first period to forecast, such as start="2008Q1".')
    rows = []
    for name in names:
        levels, _, frequency = published(panel, name)
        if (latest := levels.last_valid_index()) is None:
            raise InputError(f"Series {quote(name)} has no values to test against. Name another.")
        first, last = _span(start, latest if end is None else end, frequency)
        if first > latest + 1:
            raise InputError(f"{quote(name)} ends in {latest}, before {first}. Start earlier.")
        for period in pd.period_range(first, last):
            for horizon in horizons:
                for month, day in _days(days, MONTHS[frequency]):
                    when = (period - horizon).asfreq("M", "start") + month - 1
                    date = when.to_timestamp() + pd.Timedelta(days=min(day, when.days_in_month) - 1)
                    rows.append((date, name, period, horizon, f"month {month}, day {day}"))
    return _table(rows)


def real_requests(
    latest: Panel,
    dates: list[pd.Timestamp],
    names: list[str],
    start: Any,
    end: Any,
    horizons: list[int],
) -> pd.DataFrame:
    """From every vintage, the periods at these horizons that lie from ``start`` to ``end``."""
    rows = []
    for name in names:
        frequency = published(latest, name)[2]
        first, last = _span(start, end, frequency)
        for date in dates:
            own, timing = to_period(date, frequency), (date.month - 1) % MONTHS[frequency] + 1
            rows += [
                (date, name, own + horizon, horizon, f"month {timing}")
                for horizon in horizons
                if (first or own + horizon) <= own + horizon <= (last or own + horizon)
            ]
    if not rows:
        raise InputError(
            f"The vintages, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, forecast nothing between "
            "start and end at these horizons. Leave both out, or add horizons."
        )
    return _table(rows)


def treated(
    vintages: dict[pd.Timestamp, Panel], prepare: Any, window: int | None
) -> tuple[dict[pd.Timestamp, Panel], Callable[[Panel], Panel]]:
    """The vintages prepared as the first one suggests, and cut to the window; and what prepares."""
    if not isinstance(prepare, bool | Mapping):
        raise InputError(
            f"prepare must be True or a dict of sj.prepare's options, not {prepare!r}."
        )
    recipe = None
    if prepare is not False:
        from ssmjax.data.prepare.preparation import prepare as decide

        options = prepare if isinstance(prepare, Mapping) else {}
        recipe = decide(next(iter(vintages.values())), **options)

    def treat(panel: Panel) -> Panel:
        check_panel(panel)
        return panel if recipe is None else recipe.apply(panel).panel

    vintages = {date: treat(panel) for date, panel in vintages.items()}
    if window is not None:
        check_count("window", window, 12, 12_000)
        vintages = {d: panel.since(d.to_period("M") - window + 1) for d, panel in vintages.items()}
    return vintages, treat


def _span(start: Any, end: Any, frequency: str) -> tuple[Any, Any]:
    """The first and last period. Either date may be longer than a period, such as a year."""
    first = None if start is None else to_period(to_period(start).asfreq("D", "start"), frequency)
    last = None if end is None else to_period(last_day(end), frequency)
    if first is not None and last is not None and first > last:
        raise InputError(f"The backtest runs backwards, from {first} to {last}. Start earlier.")
    return first, last


def _days(days: Any, months: int) -> list[tuple[int, int]]:
    if days is None:
        return [(months, USUAL_DAY)]
    pairs = list(days) if isinstance(days, list | tuple) else []
    pairs = [pairs] if pairs and isinstance(pairs[0], Integral) else pairs
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(
            f"days cannot be {days!r}. Give pairs of a month of the period and a day of that "
            "month, such as [(1, 15), (3, 20)]."
        )
    for month, day in pairs:
        check_count("The month of a day in the series' period", month, 1, months)
        check_count("The day of a month", day, 1, 31)
    return sorted(set(map(tuple, pairs)))


def _table(rows: list[tuple]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.sort_values("vintage", kind="stable", ignore_index=True)
