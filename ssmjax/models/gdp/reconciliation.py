"""One area's monthly accounts, balanced to its GDP (Appendix D of Grassi et al., "EuroMInd-C")."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.accounts.balancing import gain, project
from ssmjax.accounts.benchmarking import denton
from ssmjax.accounts.deflators import price_ratios
from ssmjax.checks import check_choice
from ssmjax.errors import InputError
from ssmjax.models.gdp.monthly import Months
from ssmjax.models.gdp.sides import QUARTER, Sides, by_quarter

VISIBLE = 0.01  # per cent: a smaller gap is the rounding of published figures


@dataclass(frozen=True, eq=False)
class Accounts:
    """An area's components and GDP by month, after balancing.

    Attributes:
        previous_year_prices: months by components and GDP. Each side adds up to GDP.
        chain_linked: the same in the units of the data, which do not add up. A ``Nowcaster``'s
            are those of its other verbs, with no share of any discrepancy.
        gap: by quarter, expenditure over output before balancing, in per cent. Empty for one side.
        weights: by quarter, the output side's weight in its ``growth`` (NaN where GDP is published)
            and in the pattern of its ``months``. The expenditure side has the rest, which
            in a ``Nowcaster`` it shares with GDP's own regression and the other areas.
        notes: the gaps, and each fallback for absent prices.
    """

    area: str
    previous_year_prices: pd.DataFrame
    chain_linked: pd.DataFrame
    gap: pd.Series
    weights: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        index = self.chain_linked.index
        latest = self.chain_linked.tail(6).T.rename_axis(columns=None)
        number = "{:,.0f}" if latest.abs().max(axis=None) >= 1e4 else "{:.4g}"
        title = f"Balanced accounts of {self.area}, {index[0]} to {index[-1]}; latest, chain-linked"
        notes = [f"Note: {note}" for note in self.notes]
        return "\n".join([title, latest.to_string(float_format=number.format), *notes])


def reconcile(months: Months, label: str | None) -> Accounts:
    """Months that are reconciled already stand. Only at the previous year's prices is each side's
    discrepancy shared among its components, in proportion."""
    names = {area.label: name for name, area in months.required_areas().items()}
    label = next(iter(names)) if label is None else label
    check_choice("area", label, names)
    name, shown = names[label], months.shown
    sides, stop, found = months.sides(name), shown.stop, months.reconciled(name)
    prices, two = sides.monthly_prices, len(sides.sides) == 2
    paths = months.components(sides, drawn=found is None)
    values, previous = prices.dechain(paths)[:, :stop], prices.previous[:stop]
    gdp = months.gdp(name, "combined", drawn=False)[0]
    total = gdp * prices.aggregate(paths[0], sides.signs[0])[1].previous[:stop, 0]
    if found is None:
        balanced = _balanced(sides, values, total)
        volumes, levels = balanced / previous, sides.levels
        growth = months.target(name).weights[:, 0]
        pattern = months.combined(name)[1][:, 0] if two else np.ones(len(growth))
    else:
        balanced = values[0] * (total[:, None] / (values[0] @ sides.signs.T) @ np.abs(sides.signs))
        volumes, levels = paths[0, :stop], months.totals(sides, drawn=False)[1][0]
        growth, pattern = found

    def frame(parts: np.ndarray, whole: np.ndarray) -> pd.DataFrame:
        columns = [*sides.names, name]
        return pd.DataFrame(np.column_stack([parts, whole])[shown], months.index, columns)

    quarters = sides.posterior.grid.shown("Q")
    weights = pd.DataFrame({"growth": growth}, sides.index)[sides.published.isna()]
    weights = weights.reindex(sides.index[quarters]).assign(months=pattern[quarters])
    if sides.sides[0] != "output":
        weights = 0 * weights if found is not None else 1 - weights
    gap = pd.Series(100 * (levels[:, -1] / levels[:, 0] - 1), sides.index, name="gap")
    return Accounts(
        area=label,
        previous_year_prices=frame(balanced, total),
        chain_linked=frame(volumes, gdp),
        gap=gap.iloc[quarters if two else slice(0)],
        weights=weights,
        notes=(*_gap_notes(sides), *sides.pricing[2]),
    )


def notes(months: Months) -> list[str]:
    """The gaps and price fallbacks of all areas, and why any has no GDP."""
    found, data = [], []
    for name in months.areas:
        try:
            sides = months.sides(name)
            found += _gap_notes(sides)
            data.append(sides.price_data())
        except InputError as error:
            found.append(str(error))
    if data:
        volumes, current = (pd.concat(frames, axis=1) for frames in zip(*data, strict=True))
        found += price_ratios(volumes, current)[2]
    return found


def _balanced(sides: Sides, values: np.ndarray, total: np.ndarray) -> np.ndarray:
    """GDP is held, and the components move to meet it in two steps.

    A gap between published figures is no error of the model's, so it is shared in proportion. The
    rest goes by the components' joint covariance, pooled by quarter so that it cancels in each.
    """
    scale = np.abs(sides.signs).T @ _proportions(sides, values[0] @ sides.signs.T, total)
    errors = by_quarter((values[1:] - values[1:].mean(axis=0)) * scale.T)
    errors = np.moveaxis(errors, 0, 1).reshape(len(total) // QUARTER, -1, len(sides.names))
    K = gain(errors.mT @ errors / errors.shape[1], sides.signs).repeat(QUARTER, axis=0)
    return project(values[0] * scale.T, K, sides.signs, total[:, None])


def _proportions(sides: Sides, totals: np.ndarray, gdp: np.ndarray) -> np.ndarray:
    """The smooth ratios, ``(sides, months)``, that take each side's published quarters to GDP."""
    sums, ratios = gdp.reshape(-1, QUARTER).sum(axis=1), []
    for total, covered in zip(totals.T, sides.covered[: len(sums)].T, strict=True):
        covered = covered if covered.any() else ~covered
        period = np.where(covered, covered.cumsum() - 1, -1).repeat(QUARTER)
        ratios.append(denton(total, sums[covered], period) / total)
    return np.array(ratios)


def _gap_notes(sides: Sides) -> list[str]:
    """How far the published figures are from each other, and which side could not be used."""
    name = sides.area.name
    levels = pd.DataFrame(sides.levels, sides.index, sides.sides).where(sides.covered)
    levels["published GDP"] = sides.published
    pairs = [("expenditure", "output"), (sides.sides[0], "published GDP")]
    phrases = []
    for first, second in pairs:
        if first in levels and second in levels:
            gap = 100 * (levels[first] / levels[second] - 1)
            if gap.abs().max() >= VISIBLE:
                span = f"{gap.min():+.2f}% to {gap.max():+.2f}%"
                phrases.append(f"{first} differs from {second} by {span}")
    found = [f"{name}: in published quarters, {', and '.join(phrases)}."] if phrases else []
    faults = sides.area.faults.items()
    return found + [f"{name} does not use its {side} side. {fault}" for side, fault in faults]
