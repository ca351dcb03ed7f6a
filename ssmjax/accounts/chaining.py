"""De-chaining, aggregation and chain-linking of labelled volumes by annual overlap."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.accounts.deflators import check_year, find_prices, price_ratios, year_numbers
from ssmjax.accounts.labels import (
    Labelled,
    as_frame,
    companion,
    like,
    listing,
    matched_years,
    per_year,
    refuse,
)
from ssmjax.accounts.overlap import Prices, common_links, cumulate
from ssmjax.errors import InputError


@dataclass(frozen=True, eq=False)
class Volumes:
    """Volume measures, with what was assumed to get them.

    Attributes:
        values: the result, by period.
        deflators: by year, current prices over chain-linked volumes, fallbacks included.
        reference_year: of the chain-linked volumes, as given or found; None if unknown.
        notes: one sentence for each fallback that was used.
    """

    values: Labelled
    deflators: Labelled
    reference_year: int | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join([repr(self.values), *(f"Note: {note}" for note in self.notes)])


def dechain(volumes: Labelled, current_prices: Labelled | None = None) -> Volumes:
    """Express chain-linked volumes at the previous year's prices, where they add up.

    Args:
        volumes: monthly, quarterly or annual flows on a PeriodIndex.
        current_prices: the same series at current prices, at any of these frequencies. Series and
            years may be absent: the result's `notes` then state the fallback.
    """
    frame, current = _read(volumes, "volumes", current_prices)
    prices, reference_year, notes = find_prices(frame, current)
    values, deflators = frame * prices.previous, _by_year(prices, frame)
    return Volumes(like(values, volumes), like(deflators, volumes), reference_year, tuple(notes))


def chain(
    previous_year_prices: Labelled,
    current_prices: Labelled | None = None,
    *,
    reference_year: int | None = None,
    anchor: Labelled | None = None,
) -> Volumes:
    """Chain-link values at the previous year's prices. Give `reference_year` or `anchor`.

    Args:
        previous_year_prices: monthly, quarterly or annual flows on a PeriodIndex.
        current_prices: as in `dechain`.
        reference_year: the year in which the volumes equal current prices.
        anchor: chain-linked volumes of the same series. The result takes their level in the last
            year that both cover fully.
    """
    frame, current = _read(previous_year_prices, "previous_year_prices", current_prices)
    check_year(reference_year)
    ratios, previous, notes = price_ratios(frame, current)
    # After a year without prices a series' link makes up for the fallback: it is not typical.
    typical = previous.where(ratios.shift(fill_value=1.0).notna())
    common = common_links((typical * ratios).to_numpy(), typical.to_numpy())
    links = np.where(ratios.isna(), common, ratios)
    prices = Prices(cumulate(links), year_numbers(frame.index), base=0)
    _refuse_broken_chain(frame)

    years = ratios.index.year
    if anchor is not None:
        scale = _scale_to(anchor, frame / prices.previous)
    elif reference_year is not None and years[0] - 1 <= reference_year <= years[-1]:
        scale = prices.deflators[reference_year - years[0] + 1]
    else:
        raise InputError(
            f"Chain-linking needs a level. Give reference_year, from {years[0] - 1} to "
            f"{years[-1]}, or published volumes as anchor."
        )
    prices = prices._replace(deflators=prices.deflators / scale)
    values, deflators = frame / prices.previous, _by_year(prices, frame)
    return Volumes(
        like(values, previous_year_prices),
        like(deflators, previous_year_prices),
        reference_year,
        tuple(notes),
    )


def aggregate(
    volumes: pd.DataFrame,
    current_prices: pd.DataFrame | None = None,
    *,
    signs: Mapping[str, float] | pd.Series | None = None,
    reference_year: int | None = None,
    anchor: pd.Series | None = None,
) -> Volumes:
    """The chain-linked total of chain-linked parts: de-chain, add up, chain-link.

    Args:
        volumes: one column per part. The total is missing where any part is.
        current_prices: as in `dechain`.
        signs: by part, such as ``{"imports": -1}``; +1 for those left out.
        reference_year: of the volumes. By default it is found from the data. If it lies outside
            the sample, growth is still right but the level is not quite, as `notes` will say.
        anchor: published volumes of the total, to take the level from as in `chain`.
    """
    frame, current = _read(volumes, "volumes", current_prices)
    weights = _signs(signs, frame.columns)
    if frame.dropna().empty:
        raise InputError("No period has a value for every part. Drop the empty or shortest parts.")
    prices, reference_year, notes = find_prices(frame, current, reference_year)
    base = frame.index[0].year + prices.base
    with np.errstate(divide="ignore", invalid="ignore"):
        values, prices = prices.aggregate(frame.to_numpy(), weights)
    total = pd.DataFrame(values, frame.index, ["total"])
    _refuse_broken_chain(total)
    deflators = _by_year(prices, total)
    refuse(
        ~(deflators > 0),
        "The annual value changes sign with the prices used",
        "A balance that is near zero cannot be chain-linked: aggregate its gross parts apart.",
    )

    scale = np.ones(1)
    if anchor is not None:
        scale = _scale_to(anchor, total)
    elif base != reference_year and current is not None:
        notes.append(
            f"The reference year is not in the sample, so the total is set to the plain sum of its "
            f"parts in {base}. Growth is unaffected; give `anchor` for the published level."
        )
    elif total.index[total["total"].notna()].year.tolist().count(base) == per_year(total):
        scale = prices.deflators[prices.base + 1]
    return Volumes(
        total["total"] * scale[0], deflators["total"] / scale[0], reference_year, tuple(notes)
    )


def _read(
    data: Labelled, name: str, current_prices: Labelled | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    frame = as_frame(data, name)
    if current_prices is None:
        return frame, None
    return frame, companion(current_prices, "current_prices", of=frame)


def _by_year(prices: Prices, frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(prices.deflators[1:], frame.index.asfreq("Y").unique(), frame.columns)


def _signs(signs: Mapping[str, float] | pd.Series | None, parts: pd.Index) -> np.ndarray:
    if not isinstance(signs, Mapping | pd.Series | None):
        raise InputError('signs must map names to signs, as in {"imports": -1}.')
    given = {} if signs is None else dict(signs)
    if unknown := [name for name in given if name not in parts]:
        raise InputError(f"signs names {listing(unknown)}, but the parts are {listing(parts)}.")
    if wrong := [name for name, sign in given.items() if sign not in (1, -1)]:
        raise InputError(f"The sign of {listing(wrong)} must be 1 or -1.")
    return np.array([given.get(name, 1) for name in parts], dtype=float)


def _refuse_broken_chain(frame: pd.DataFrame) -> None:
    seen = frame.notna().groupby(frame.index.asfreq("Y")).any()
    refuse(
        ~seen & seen.cummax() & seen[::-1].cummax()[::-1],
        "The chain is broken: there is no value",
        "Fill that year, or treat the years before and after it apart.",
    )


def _scale_to(anchor: Labelled, volumes: pd.DataFrame) -> np.ndarray:
    """By series, the anchor over the volumes in the last of the years that both cover best."""
    ours, theirs, share = matched_years(volumes, companion(anchor, "anchor", of=volumes))
    scale = (theirs / ours).where(share == share.max()).ffill().iloc[-1]
    if (bad := ~(np.isfinite(scale) & (scale > 0))).any():
        raise InputError(
            f"anchor has no value of the right sign for {listing(scale.index[bad])} within "
            f"{volumes.index[0]} to {volumes.index[-1]}. Pass volumes that overlap the data."
        )
    return scale.to_numpy()
