"""`Panel`: monthly, quarterly and annual series with the table that describes them."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from ssmjax.data.dates import ADJECTIVES, last_day, to_period
from ssmjax.data.files import PathLike, atomic_path, write_csv
from ssmjax.data.frames import as_frame, assemble, at_frequency
from ssmjax.data.releases import ASSUMED, assumed, companion_delays, edge_delays, published
from ssmjax.data.table import parse_table
from ssmjax.data.text import listing, quote, suggest
from ssmjax.data.transforms import TRANSFORMS
from ssmjax.errors import InputError

# Each frame's name, which is also that of its file in a panel folder, and its frequency.
DATA = {role: frequency for frequency, role in ADJECTIVES.items()}
COMPANIONS = {"gdp": "Q", "current_prices": "Q"}


class Panel:
    """Series of mixed frequency in the user's own units, and how to treat each. Immutable.

    Args:
        monthly, quarterly, annual: frames with a column for each series and any usual date index.
        series: the series table, indexed by series. It selects and orders the data's columns.
        gdp: published quarterly totals, named `GDP_<area>`.
        current_prices: quarterly accounts at current prices, named like their volumes.
    """

    __slots__ = ("_assumed", "_frames", "_table")

    def __init__(
        self,
        monthly: pd.DataFrame | None = None,
        quarterly: pd.DataFrame | None = None,
        annual: pd.DataFrame | None = None,
        series: pd.DataFrame | None = None,
        gdp: pd.DataFrame | None = None,
        current_prices: pd.DataFrame | None = None,
    ) -> None:
        given = zip(
            (DATA | COMPANIONS).items(),
            (monthly, quarterly, annual, gdp, current_prices),
            strict=True,
        )
        frames = {role: as_frame(data, frequency, role) for (role, frequency), data in given}
        found = _frequencies(frames)
        table = parse_table(pd.DataFrame(index=list(found)) if series is None else series)
        if table.index.empty:
            raise InputError("The panel has no series. Give monthly, quarterly or annual data.")
        for name in table.index.difference(list(found), sort=False):
            raise InputError(
                f"The series table lists {quote(name)}, which is not in the data. "
                + suggest(name, found)
            )
        table["frequency"] = [stated or found[name] for name, stated in table["frequency"].items()]
        table["transform"] = [stated or "none" for stated in table["transform"]]
        self._frames = frames | {role: _gather(frames, found, table, role) for role in DATA}
        self._assumed = assumed(table)
        if (table["delay"] == "").any():
            edge = edge_delays({DATA[role]: self._frames[role] for role in DATA})
            table["delay"] = [edge.get(n, 0) if d == "" else d for n, d in table["delay"].items()]
        self._table = table.drop(columns=ASSUMED, errors="ignore")

    @property
    def monthly(self) -> pd.DataFrame:
        """The monthly series, on a gap-free PeriodIndex."""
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
        """The series table, with every default filled in."""
        return self._table.copy()

    @property
    def assumed_delays(self) -> dict[str, int]:
        """The delays that the series table did not state, and that the ragged edge suggested."""
        return {name: int(self._table.at[name, "delay"]) for name in self._assumed}

    def __getitem__(self, name: str) -> pd.Series:
        """One series in its raw units. Published totals are found too."""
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
        return self._cut(lambda _, f: f[f.index.asfreq("D", "end") <= day], f"until {date}")

    def since(self, date: object) -> "Panel":
        """The periods that begin at the start of `date` or later."""
        day = to_period(date).asfreq("D", "start")
        return self._cut(lambda _, f: f[f.index.asfreq("D", "start") >= day], f"since {date}")

    def as_of(self, day: object) -> "Panel":
        """What the delays say was published by the end of `day`. Every series keeps its column."""
        last = last_day(day)

        def cut(role: str, frame: pd.DataFrame) -> pd.DataFrame:
            if role in COMPANIONS:
                return published(frame, companion_delays(frame.columns, self._table), last)
            return published(frame, self._table["delay"][frame.columns], last)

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
        delay counts as stated once it has another value.
        """
        known = [*self._frames, "series"]
        for part in parts.keys() - known:
            raise InputError(f"A panel has no part {quote(part)}. {suggest(part, known)}")
        frames = self._frames | {
            role: as_frame(parts[role], frequency, role)
            for role, frequency in (DATA | COMPANIONS).items()
            if role in parts
        }
        if "series" in parts:
            table = None if parts["series"] is None else parse_table(parts["series"])
        else:
            found = _frequencies(frames)
            names = [name for name in self._table.index if name in found]
            names += [name for name in found if name not in self]
            table = self._table.drop(columns="frequency").reindex(names)
        return Panel(**frames, series=None if table is None else self._marked(table))

    def transformed(self) -> dict[str, pd.DataFrame]:
        """Each series under its transform, in a frame for each of "M", "Q" and "A"."""
        transforms = self._table["transform"]
        return {
            frequency: assemble(
                {
                    name: TRANSFORMS[transforms[name]].apply(column)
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
        tables = {role: frame for role, frame in self._frames.items() if len(frame.columns)}
        with ExitStack() as stack:
            target = folder if folder.exists() else stack.enter_context(atomic_path(folder))
            for role, frame in (tables | {"series": self._marked(self._table)}).items():
                write_csv(frame, stack.enter_context(atomic_path(target / f"{role}.csv")))
        for role in self._frames.keys() - tables.keys():
            (folder / f"{role}.csv").unlink(missing_ok=True)

    def _cut(self, cut: Callable[[str, pd.DataFrame], pd.DataFrame], wording: str) -> "Panel":
        frames = {role: cut(role, frame) for role, frame in self._frames.items()}
        if not any(frames[role].notna().to_numpy().any() for role in DATA):
            spans = [self._frames[role].index for role in DATA if self._frames[role].size]
            covered = " and ".join(f"{span[0]} to {span[-1]}" for span in spans) or "nothing"
            raise InputError(f"The panel has no values {wording}: it covers {covered}.")
        panel = object.__new__(Panel)  # cutting valid frames needs no second validation
        panel._frames, panel._table, panel._assumed = frames, self._table, self._assumed
        return panel

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table with the column that tells another panel which delays were assumed."""
        if not (delays := self.assumed_delays):
            return table
        return table.assign(**{ASSUMED: [delays.get(name, "") for name in table.index]})

    def _unknown(self, name: Any) -> InputError:
        hint = suggest(name, self._table.index)
        return InputError(f"The panel has no series {quote(name)}. {hint}")


def _frequencies(frames: dict[str, pd.DataFrame]) -> dict[str, str]:
    """The frequency of the frame that holds each series."""
    found: dict[str, str] = {}
    for role, frequency in DATA.items():
        for name in frames[role].columns:
            if found.setdefault(name, frequency) != frequency:
                raise InputError(
                    f"Series {quote(name)} is both {ADJECTIVES[found[name]]} and {role}. "
                    "Rename or drop one of the two."
                )
    return found


def _gather(
    frames: dict[str, pd.DataFrame], found: dict[str, str], table: pd.DataFrame, role: str
) -> pd.DataFrame:
    """The series that the table puts at one frequency, in the table's order."""
    frequency = DATA[role]
    names = list(table.index[table["frequency"] == frequency])
    if names and all(found[name] == frequency for name in names):
        return frames[role][names]
    columns = {name: frames[ADJECTIVES[found[name]]][name] for name in names}
    for name, column in columns.items():
        if found[name] != frequency:
            columns[name] = at_frequency(column, frequency)
    return assemble(columns, frequency)
