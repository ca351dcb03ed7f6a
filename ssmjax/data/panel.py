"""`Panel`: series of mixed frequency, with the table that describes them."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from copy import copy
from pathlib import Path
from typing import Any

import pandas as pd

from ssmjax.data.dates import DAYS, last_day, to_period
from ssmjax.data.days import awaited, day_delays
from ssmjax.data.files import PathLike, atomic_path, write_csv
from ssmjax.data.frames import assemble
from ssmjax.data.parts import (
    COMPANIONS,
    DATA,
    PARTS,
    aggregation_of,
    arrange,
    as_frames,
    by_day,
    frequencies,
    months_of,
    replaced,
    trimmed,
    with_months,
    without_months,
)
from ssmjax.data.releases import ASSUMED, assumed, companion_delays, edge_delays, published
from ssmjax.data.table import parse_table
from ssmjax.data.text import listing, quote, suggest
from ssmjax.data.transforms import transform_named
from ssmjax.errors import InputError


class Panel:
    """Series of mixed frequency in the user's own units, and how to treat each. Immutable.

    Args:
        monthly, quarterly, annual: frames with a column for each series and any usual date index.
        series: the series table, indexed by series. It selects and orders the data's columns.
        gdp: published quarterly totals, named `GDP_<area>`.
        current_prices: quarterly accounts at current prices, named like their volumes.
        daily, weekly: frames dated by day. Their whole months join `monthly`, by the table's
            `aggregation`: mean (the default), sum or last. A model also reads the unfinished month.
    """

    __slots__ = ("_assumed", "_former_days", "_frames", "_table")

    def __init__(
        self,
        monthly: pd.DataFrame | None = None,
        quarterly: pd.DataFrame | None = None,
        annual: pd.DataFrame | None = None,
        series: pd.DataFrame | None = None,
        gdp: pd.DataFrame | None = None,
        current_prices: pd.DataFrame | None = None,
        *,
        daily: pd.DataFrame | None = None,
        weekly: pd.DataFrame | None = None,
    ) -> None:
        given = (monthly, quarterly, annual, gdp, current_prices, daily, weekly)
        frames = as_frames(dict(zip(PARTS, given, strict=True)))
        found = frequencies(frames)
        table = parse_table(pd.DataFrame(index=list(found)) if series is None else series)
        if table.index.empty:
            raise InputError("The panel has no series. Give monthly, quarterly or annual data.")
        for name in table.index.difference(list(found), sort=False):
            raise InputError(
                f"The series table lists {quote(name)}, which is not in the data. "
                + suggest(name, found)
            )
        self._frames = arrange(frames, table)
        self._former_days: dict[str, pd.Series] = {}
        self._assumed = assumed(table)
        if (table["delay"] == "").any():
            edge = edge_delays({DATA[role]: self._frames[role] for role in DATA})
            edge |= day_delays(self._frames[role] for role in DAYS)
            table["delay"] = [edge.get(n, 0) if d == "" else d for n, d in table["delay"].items()]
        self._table = table.drop(columns=ASSUMED, errors="ignore")

    @property
    def daily(self) -> pd.DataFrame:
        """The daily series, on the days that have a value."""
        return self._frames["daily"].copy()

    @property
    def weekly(self) -> pd.DataFrame:
        """The weekly series, on the days that have a value."""
        return self._frames["weekly"].copy()

    @property
    def monthly(self) -> pd.DataFrame:
        """The monthly series, on a gap-free PeriodIndex, with the whole months of faster ones."""
        return self._frames["monthly"].copy()

    @property
    def quarterly(self) -> pd.DataFrame:
        """The quarterly series, on a gap-free PeriodIndex."""
        return self._frames["quarterly"].copy()

    @property
    def annual(self) -> pd.DataFrame:
        """The annual series, on a gap-free PeriodIndex."""
        return self._frames["annual"].copy()

    @property
    def gdp(self) -> pd.DataFrame:
        """Published quarterly totals, named `GDP_<area>`."""
        return self._frames["gdp"].copy()

    @property
    def current_prices(self) -> pd.DataFrame:
        """Quarterly accounts at current prices."""
        return self._frames["current_prices"].copy()

    @property
    def series(self) -> pd.DataFrame:
        """The series table, with defaults filled in. A transform that is not stated stays blank."""
        return self._table.copy()

    @property
    def assumed_delays(self) -> dict[str, int]:
        """The delays that the series table did not state, and that the ragged edge suggested."""
        return {name: int(self._table.at[name, "delay"]) for name in self._assumed}

    def __getitem__(self, name: str) -> pd.Series:
        """One series in its raw units, by month if it is faster. Published totals are found too."""
        for role in (*DATA, "gdp"):
            if name in self._frames[role].columns:
                return self._frames[role][name].copy()
        raise self._unknown(name)

    def __contains__(self, name: object) -> bool:
        return name in self._table.index

    __iter__ = None  # or Python would iterate by asking for panel[0], panel[1], ...

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Panel):
            return NotImplemented
        return self._table.equals(other._table) and all(
            frame.equals(other._frames[role]) for role, frame in self._frames.items()
        )

    def __repr__(self) -> str:
        lines = [f"Panel of {len(self._table)} series"]
        for role, frame in self._frames.items():
            if frame.size:
                missing = frame.isna().to_numpy().mean()
                span = f"{frame.index[0]} to {frame.index[-1]}, {missing:.0%} missing"
            elif len(frame.columns):
                span = "no periods"
            else:
                continue
            lines.append(f"  {role}: {frame.shape[1]} series, {span} ({listing(frame, 3)})")
        return "\n".join(lines)

    def until(self, date: object) -> "Panel":
        """The periods that are over by the end of `date`. Delays stay as they are."""
        day = last_day(date)
        return self._cut(lambda _, f: f[_periods(f).asfreq("D", "end") <= day], f"until {date}")

    def since(self, date: object) -> "Panel":
        """The periods that begin at the start of `date` or later."""
        day = to_period(date).asfreq("D", "start")
        return self._cut(lambda _, f: f[_periods(f).asfreq("D", "start") >= day], f"since {date}")

    def as_of(self, day: object) -> "Panel":
        """What the delays say was published by the end of `day`. Every series keeps its column.

        Daily and weekly series are cut by day, and have the months that are whole by then.
        """
        last = last_day(day)

        def cut(role: str, frame: pd.DataFrame) -> pd.DataFrame:
            if role in COMPANIONS:
                return published(frame, companion_delays(frame.columns, self._table), last)
            delays = self._table["delay"][frame.columns]
            for name, days in days_behind(self).items() if role == "monthly" else ():
                late = awaited(days, aggregation_of(self._table, name), last.ordinal - delays[name])
                frame = frame.assign(**{name: frame[name].mask(frame.index.isin(late))})
            known = published(frame, delays, last)
            return known.dropna(how="all") if role in DAYS else known

        return self._cut(cut, f"published by {day}")

    def select(self, names: str | Iterable[str]) -> "Panel":
        """Only these series, in this order."""
        names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
        for name in names:
            if name not in self:
                raise self._unknown(name)
        return self.replace(series=self._table.loc[names])

    def replace(self, **parts: pd.DataFrame | None) -> "Panel":
        """A panel with other frames or another `series` table, named as in `Panel(...)`.

        Unless a table is given, series keep their rows, and new ones get the defaults. An assumed
        delay counts as stated once it has another value. A daily or weekly series that is given
        other months leaves `daily` or `weekly`, but a model can still read its unfinished month.
        """
        known = [*self._frames, "series"]
        for part in parts.keys() - known:
            raise InputError(f"A panel has no part {quote(part)}. {suggest(part, known)}")
        given = as_frames({role: parts[role] for role in PARTS if role in parts})
        if "series" in parts:
            if parts["series"] is None:
                return Panel(**replaced(self._frames, given, list(by_day(self._frames))))
            table = parse_table(parts["series"])
            anew = [
                name
                for name in by_day(self._frames)
                if aggregation_of(table, name) != aggregation_of(self._table, name)
            ]
            frames = replaced(self._frames, given, anew)
        else:
            frames = replaced(self._frames, given, [])
            found = frequencies(frames)
            names = [name for name in self._table.index if name in found]
            names += [name for name in found if name not in self]
            table = self._table.drop(columns="frequency").reindex(names)
        kept = by_day(self._frames | {role: given[role] for role in DAYS if role in given})
        return with_former_days(
            Panel(**frames, series=self._marked(table)), self._former_days | kept
        )

    def transformed(self) -> dict[str, pd.DataFrame]:
        """Each series under its transform, in a frame for each of "M", "Q" and "A"."""
        transforms = self._table["transform"]
        return {
            frequency: assemble(
                {
                    name: transform_named(transforms[name]).apply(column)
                    for name, column in self._frames[role].items()
                },
                frequency,
            )
            for role, frequency in DATA.items()
        }

    def write(self, folder: PathLike) -> None:
        """Write a panel folder that `read_panel` reads back exactly.

        An earlier panel there is replaced once every new file is complete. Other files stay.
        """
        folder = Path(folder).expanduser()
        monthly = without_months(self._frames["monthly"], months_of(self._frames, self._table))
        frames = self._frames | {"monthly": monthly}
        tables = {role: frame for role, frame in frames.items() if len(frame.columns)}
        with ExitStack() as stack:
            target = folder if folder.exists() else stack.enter_context(atomic_path(folder))
            for role, frame in (tables | {"series": self._marked(self._table)}).items():
                write_csv(frame, stack.enter_context(atomic_path(target / f"{role}.csv")))
        for role in self._frames.keys() - tables.keys():
            (folder / f"{role}.csv").unlink(missing_ok=True)

    def _cut(self, cut: Callable[[str, pd.DataFrame], pd.DataFrame], wording: str) -> "Panel":
        frames = {role: cut(role, frame) for role, frame in self._frames.items()}
        months = months_of(frames, self._table)
        frames["monthly"] = trimmed(with_months(frames["monthly"], months), months)
        if not any(frames[role].notna().to_numpy().any() for role in DATA):
            spans = [self._frames[role].index for role in DATA if self._frames[role].size]
            covered = " and ".join(f"{span[0]} to {span[-1]}" for span in spans) or "nothing"
            raise InputError(f"The panel has no values {wording}: it covers {covered}.")
        panel = object.__new__(Panel)  # cutting valid frames needs no second validation
        panel._frames, panel._table, panel._assumed = frames, self._table, self._assumed
        panel._former_days = {
            name: cut("daily", days.to_frame())[name] for name, days in self._former_days.items()
        }
        return panel

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with the column that tells another panel which delays were assumed."""
        if not (delays := self.assumed_delays):
            return table
        return table.assign(**{ASSUMED: [delays.get(name, "") for name in table.index]})

    def _unknown(self, name: Any) -> InputError:
        hint = suggest(name, self._table.index)
        return InputError(f"The panel has no series {quote(name)}. {hint}")


def days_behind(panel: Panel) -> dict[str, pd.Series]:
    """The days behind each series that has any, even if its months have since been replaced."""
    return panel._former_days | by_day(panel._frames)


def former_days(panel: Panel) -> pd.DataFrame:
    """The days of the series whose months have been replaced, such as by adjusted ones."""
    return assemble(panel._former_days, "D").dropna(how="all")


def with_former_days(panel: Panel, days: Mapping[str, pd.Series]) -> Panel:
    """With these days behind those of its monthly series that have none of their own."""
    lacking = set(panel._frames["monthly"]) - by_day(panel._frames).keys()
    other = copy(panel)
    other._former_days = {name: own.dropna() for name, own in days.items() if name in lacking}
    return other


def _periods(frame: pd.DataFrame) -> pd.PeriodIndex:
    """The periods that a cut keeps or drops whole: for days, their months."""
    return frame.index.asfreq("M") if frame.index.freqstr == "D" else frame.index
