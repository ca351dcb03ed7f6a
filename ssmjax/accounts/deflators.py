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
    volume, value, shares = matched_years(volumes, known)
    refuse(
        (volume * value <= 0),
        "The year's totals in volume and at current prices are zero or differ in sign",
        "Such a series (inventories, net exports) cannot be chain-linked: use its gross parts.",
    )
    in_year = np.arange(len(shares))[:, None] == year_numbers(volumes.index)
    observed, share = in_year @ ~np.isnan(volumes.to_numpy(float)), shares.to_numpy()
    if not share.any():
        notes = [
            "No current prices: relative prices are taken as constant, so volumes add up plainly."
        ]
    else:
        notes = _describe(
            shares,
            observed & (share == 0),
            "No current prices for {}: their prices are taken to move with those of the other "
            "series, and to stay as they were in years when no series has any.",
        )
        notes += _describe(
            shares,
            (share > 0) & (share < 1),
            "The prices of {} are averages over part of the year.",
        )
    return value / volume, volume, notes


def _describe(table: pd.DataFrame, marked: np.ndarray, template: str) -> list[str]:
    """One note for each group of series that is marked in the same years."""
    groups, numbers = defaultdict(list), table.index.year.to_numpy()
    for name, own in zip(table.columns, marked.T, strict=True):
        if own.any():
            groups[tuple(numbers[own].tolist())].append(name)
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
    years, numbers = known.index.year.to_numpy(), year_numbers(volumes.index)
    usable = np.isin(years - years[0], numbers[~np.isnan(volumes.to_numpy(float)).any(axis=1)])
    if not usable.any():
        usable[:] = True

    # In the reference year every deflator is 1.
    ratios, weights = known.to_numpy(), np.abs(volume.to_numpy())
    priced = ~np.isnan(ratios).all(axis=1)
    distance = np.full(len(years), np.inf)
    sizes = np.nansum(np.abs(np.log(ratios)) * weights, axis=1)
    distance[priced] = sizes[priced] / np.nansum(weights, axis=1)[priced]
    if reference_year is None and distance.min() < _ROUNDING:
        reference_year = int(years[distance.argmin()])
    if reference_year is not None:
        distance = np.abs(years - reference_year)
    base = int(np.flatnonzero(usable)[distance[usable].argmin()])

    ratios = np.vstack([np.nan * ratios[:1], ratios])  # from the year before the sample
    common = cumulate(common_links(weights * ratios[1:], weights * ratios[:-1]))
    common /= common[base + 1]
    deflators = pd.DataFrame(ratios / common).ffill().bfill().fillna(1.0).to_numpy() * common
    if priced.any():
        notes.append(
            "A series' first year has no previous year: it is valued at its own relative prices."
        )
    return Prices(deflators, numbers, base), reference_year, notes
