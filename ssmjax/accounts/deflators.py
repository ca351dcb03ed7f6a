"""Annual deflators from labelled data, with the fallbacks for absent current prices."""

from collections import defaultdict
from numbers import Integral

import numpy as np
import pandas as pd

from ssmjax.accounts.labels import matched_years, refuse
from ssmjax.accounts.overlap import Prices, common_links, cumulate
from ssmjax.data.text import listing
from ssmjax.errors import InputError

# Published volumes and current prices agree in the reference year up to their rounding.
_ROUNDING = 1e-3


def year_numbers(periods: pd.PeriodIndex) -> np.ndarray:
    """The year of each period, counted from the first."""
    return np.asarray(periods.year - periods.year[0])


def price_ratios(
    volumes: pd.DataFrame, current: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """By year: current prices over volumes (NaN if unknown), those volumes, and notes."""
    known = volumes * np.nan if current is None else current
    volume, value, share = matched_years(volumes, known)
    refuse(
        (volume * value <= 0),
        "The year's totals in volume and at current prices are zero or differ in sign",
        "Such a series (inventories, net exports) cannot be chain-linked: use its gross parts.",
    )
    observed = volumes.notna().groupby(volumes.index.asfreq("Y")).any()
    absent = observed & (share == 0)
    if (share == 0).all(axis=None):
        notes = [
            "No current prices: relative prices are taken as constant, so volumes add up plainly."
        ]
    else:
        notes = _describe(
            absent,
            "No current prices for {}: their prices are taken to move with those of the other "
            "series, and to stay as they were in years when no series has any.",
        )
        notes += _describe(
            (share > 0) & (share < 1), "The prices of {} are averages over part of the year."
        )
    return value / volume, volume, notes


def _describe(marked: pd.DataFrame, template: str) -> list[str]:
    """One note for each group of series that is marked in the same years."""
    groups = defaultdict(list)
    for name in marked.columns[marked.any()]:
        groups[tuple(marked.index[marked[name]].year)].append(name)
    notes = []
    for years, names in groups.items():
        unbroken = len(years) > 2 and years[-1] - years[0] == len(years) - 1
        when = f"{years[0]} to {years[-1]}" if unbroken else listing(years)
        who = "all series" if len(names) == marked.shape[1] else listing(names)
        notes.append(template.format(f"{who} in {when}"))
    return notes


def check_year(year: object) -> None:
    """Refuse a reference year that is not a number such as 2015."""
    if year is not None and (isinstance(year, bool) or not isinstance(year, Integral)):
        raise InputError(f"reference_year must be an integer such as 2015, not {year!r}.")


def find_prices(
    volumes: pd.DataFrame, current: pd.DataFrame | None, reference_year: int | None = None
) -> tuple[Prices, int | None, list[str]]:
    """The prices of chain-linked volumes, their reference year if known, and notes on fallbacks.

    Both frames have an unbroken PeriodIndex, of any frequencies, and the same columns. If the
    reference year is unknown or outside the sample, the base of the prices is another year.
    """
    check_year(reference_year)
    known, volume, notes = price_ratios(volumes, current)
    years = known.index.year
    usable = np.isin(years, volumes.dropna().index.year)
    if not usable.any():
        usable[:] = True

    # In the reference year every deflator is 1.
    weights = volume.abs()
    distance = (np.log(known).abs() * weights).sum(axis=1, min_count=1) / weights.sum(axis=1)
    if reference_year is None and distance.min() < _ROUNDING:
        reference_year = int(distance.idxmin().year)
    if reference_year is not None:
        distance = pd.Series(np.abs(years - reference_year), dtype=float)
    base = int(np.flatnonzero(usable)[distance[usable].fillna(np.inf).argmin()])

    common = cumulate(common_links((weights * known).values, (weights * known.shift()).values))
    common /= common[base + 1]
    relative = known.reindex(known.index.insert(0, known.index[0] - 1)) / common
    deflators = relative.ffill().bfill().fillna(1.0).to_numpy() * common
    if known.notna().any(axis=None):
        notes.append(
            "A series' first year has no previous year: it is valued at its own relative prices."
        )
    return Prices(deflators, year_numbers(volumes.index), base), reference_year, notes
