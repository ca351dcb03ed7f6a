"""The frames of a panel: which holds each series, and how they follow the series table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ssmjax.data.dates import ADJECTIVES, DAYS, MONTHS, day_spacing, frequency_of, month_of
from ssmjax.data.days import DATED_SUM, Months, announce, to_months
from ssmjax.data.frames import as_frame, assemble, at_frequency, empty_frame
from ssmjax.data.text import quote
from ssmjax.errors import InputError

# Each frame's name, which is also that of its file in a panel folder, and its frequency.
DATA = {role: frequency for frequency, role in ADJECTIVES.items()}
COMPANIONS = {"gdp": "Q", "current_prices": "Q"}
PARTS = DATA | COMPANIONS | DAYS
Frames = dict[str, pd.DataFrame]
WHOLE_WEEKS = "whole_weeks"  # a column of the series table: "yes" keeps a sum's weeks unshared


def as_frames(given: Mapping[str, Any]) -> Frames:
    """A user's frames, by their names in `PARTS`. Days that come as `monthly` are moved."""
    frames = {role: as_frame(data, PARTS[role], role) for role, data in given.items()}
    if "monthly" in frames and frequency_of(frames["monthly"].index) == "D":
        days, frames["monthly"] = frames["monthly"], empty_frame("M")
        role = "weekly" if day_spacing(days.index.asi8) == "W" else "daily"
        if role in frames and len(frames[role].columns):
            raise InputError(f"`monthly` has {role} dates. Put these series in `{role}` too.")
        frames[role] = days
    return frames


def frequencies(frames: Frames) -> dict[str, str]:
    """The frequency of the frame that holds each series. Daily and weekly ones are monthly."""
    roles: dict[str, str] = {}
    for role in DATA | DAYS:
        for name in frames[role].columns:
            if name in roles and not (roles[name] == "monthly" and role in DAYS):
                raise InputError(
                    f"Series {quote(name)} is both {roles[name]} and {role}. "
                    "Rename or drop one of the two."
                )
            roles[name] = role
    return {name: DATA.get(role, "M") for name, role in roles.items()}


def by_day(frames: Frames) -> dict[str, pd.Series]:
    """The daily and weekly series."""
    return {name: column for role in DAYS for name, column in frames[role].items()}


def arrange(frames: Frames, table: pd.DataFrame) -> Frames:
    """The frames with the table's series, in its order and at its frequencies.

    The frequencies and aggregations that the table leaves open are filled in.
    """
    found, days = frequencies(frames), by_day(frames)
    for name, stated in table["frequency"].items():
        if stated in DAYS.values() and name not in days:
            raise InputError(
                f"The series table calls {quote(name)} daily or weekly, but its dates are "
                f"{ADJECTIVES[found[name]]}. Correct its frequency."
            )
    table["frequency"] = [
        stated if stated in MONTHS else found[name] for name, stated in table["frequency"].items()
    ]
    frames = dict(frames)
    for role, frequency in DAYS.items():
        names = [name for name in table.index if name in frames[role]]
        for name in (name for name in names if table.at[name, "frequency"] != "M"):
            raise InputError(
                f"The series table calls {quote(name)} {ADJECTIVES[table.at[name, 'frequency']]}, "
                f"but it is {role}, and such series become months. Correct its frequency."
            )
        frames[role] = frames[role][names].dropna(how="all") if names else empty_frame(frequency)
    averaged = [name for name in by_day(frames) if not table.at[name, "aggregation"]]
    table.loc[averaged, "aggregation"] = "mean"
    months = months_of(frames, table)
    for role in DAYS:  # a series that comes with its months was announced when they were made
        new = {name: months[name] for name in frames[role] if name not in frames["monthly"]}
        announce(role, new, [name for name in averaged if name in new])
    frames["monthly"] = with_months(frames["monthly"], months)
    frames |= {role: _gather(frames, found, table, role) for role in DATA}
    return frames | {"monthly": trimmed(frames["monthly"], months)}


def aggregation_of(table: pd.DataFrame, name: str) -> str:
    """How a series' days make its months."""
    stated = table["aggregation"].get(name) or "mean"
    is_dated = stated == "sum" and table.get(WHOLE_WEEKS, {}).get(name) == "yes"
    return DATED_SUM if is_dated else stated


def months_of(frames: Frames, table: pd.DataFrame) -> dict[str, Months]:
    """The months that each daily and weekly series makes."""
    return {n: to_months(own, aggregation_of(table, n)) for n, own in by_day(frames).items()}


def with_months(monthly: pd.DataFrame, months: Mapping[str, Months]) -> pd.DataFrame:
    """The monthly frame with these months. Other months that it has of the same series stay."""
    if not months:
        return monthly
    columns = dict(monthly.items())
    for name, (values, _, _) in months.items():
        others = columns.get(name, values).drop(values.index, errors="ignore")
        columns[name] = pd.concat([values, others]) if len(others) else values
    return assemble(columns, "M")


def trimmed(monthly: pd.DataFrame, months: Mapping[str, Months]) -> pd.DataFrame:
    """A frame that is made only of days spans the months with values, as it does once read."""
    if not months or len(monthly.columns) > len(months):
        return monthly
    return assemble({name: column.dropna() for name, column in monthly.items()}, "M")


def without_months(monthly: pd.DataFrame, months: Mapping[str, Months]) -> pd.DataFrame:
    """The monthly frame less what `with_months` puts back."""
    rest = {n: monthly[n].mask(monthly.index.isin(own.values.index)) for n, own in months.items()}
    columns = {name: rest.get(name, column) for name, column in monthly.items()}
    return assemble({n: c for n, c in columns.items() if n not in rest or c.count()}, "M")


def replaced(frames: Frames, given: Frames, aggregated_anew: list[str]) -> Frames:
    """Frames with the `given` ones in their place, and no series at odds with itself.

    New days, or a new aggregation, replace the months that the old days made. Other values than
    those months replace the days.
    """
    stale = [name for role in DAYS if role in given for name in frames[role]] + aggregated_anew
    edited = [
        name
        for role in DATA.keys() & given.keys()
        for name in by_day(frames)
        if name in given[role]
        and not given[role][name].dropna().equals(frames["monthly"][name].dropna())
    ]
    kept = {role: frames[role].drop(columns=edited, errors="ignore") for role in DAYS}
    merged = frames | kept | given
    monthly = merged["monthly"].drop(columns=[] if "monthly" in given else edited)
    days = by_day(frames)
    for name in {name for name in stale if name in monthly and name not in edited}:
        # Months from before the first day were given as such.
        is_made = monthly.index.asi8 >= month_of(days[name].dropna().index.asi8).min(initial=2**31)
        monthly[name] = monthly[name].mask(is_made)
        monthly = monthly if monthly[name].count() else monthly.drop(columns=name)
    return merged | {"monthly": monthly}


def _gather(frames: Frames, found: dict[str, str], table: pd.DataFrame, role: str) -> pd.DataFrame:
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
