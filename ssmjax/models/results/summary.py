"""A fit in words."""

import numpy as np
import pandas as pd

from ssmjax.data.dates import ADJECTIVES
from ssmjax.data.text import listing
from ssmjax.factor.robust.volatility import PERSISTENCE, TURBULENT, extreme_months
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.results.parameters import Parameters, on_bounds, r_squared

MOST_ROWS = 30
MOST_PERIODS = 6
LOW_WEIGHT = 0.5


class Summary(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def headline(posterior: Posterior) -> str:
    record, grid = posterior.record, posterior.grid
    counts = record.panel.series["frequency"][record.encoding.names[record.order]].value_counts()
    series = ", ".join(f"{counts[key]} {word}" for key, word in ADJECTIVES.items() if key in counts)
    first, last = grid.index(grid.base)[[grid.first, grid.last]]
    factors = len(record.structure.factors)
    return (
        f"{record.model!r}: {factors} factor{'s' * (factors > 1)}; "
        f"{series} series, {first} to {last}\n"
        f"Method {record.settings.method}: {record.outcome}"
        + "; estimated on earlier data"
        * record.applied
    )


def notes(posterior: Posterior) -> list[str]:
    """What a reader of the results should know."""
    record, found = posterior.record, []
    encoding, model, settings = record.encoding, record.model, record.settings
    if not record.converged:
        found.append(record.caution)
    found += record.recipe.notes(record.panel) if record.recipe else []
    if not encoding.used.all():
        found.append(
            f"Left out, as constant or nearly empty: {listing(encoding.names[~encoding.used])}."
        )
    pairs = zip(encoding.measurements, posterior.data, strict=True)
    if partly := [m.name for m, raw in pairs if m.used and not m.uses_every_level(raw.to_numpy())]:
        found.append(
            f"The factors use only part of what the level after a hole says in {listing(partly)}. "
            "Under diff or dlog they use all of it."
        )
    bound_ar, floored = on_bounds(record)
    if floored.any():
        found.append(
            f"The idiosyncratic variance of {floored.sum()} series is at its floor, "
            f"{100 * model.variance_floor:g}% of the series' variance (variance_floor=0 lifts it): "
            f"{listing(encoding.names[floored])}."
        )
    sawtooth = (
        bound_ar & (np.asarray(record.params.ar) < 0) & [c.slow for c in encoding.measurements]
    )
    if sawtooth.any():
        found.append(
            f"The AR coefficient of {sawtooth.sum()} series is at its floor of {model.ar_floor:g}, "
            f"which keeps a sawtooth out of their months (ar_floor=-1 lifts it): "
            f"{listing(encoding.names[sawtooth])}."
        )
    if model.shrinkage and settings.iterated:
        found.append(
            f"With shrinkage={model.shrinkage:g} these are not maximum-likelihood estimates, and "
            "they understate the variance that the factors explain."
        )
    if settings.exclude:
        windows = ", ".join(f"{first} to {last}" for first, last in settings.exclude)
        found.append(f"Kept out of estimation, but smoothed: {windows}.")
    if settings.outliers:
        found.append(
            f"Kept out of estimation, but smoothed: values over {settings.outliers:g} "
            "interquartile ranges from their median."
        )
    return found + _robustness(posterior)


def summarise(posterior: Posterior, parameters: Parameters, remarks: list[str]) -> Summary:
    record, sample = posterior.record, posterior.layout
    table = parameters.idiosyncratic[["ar", "variance"]].assign(**{"R²": r_squared(posterior)})
    if parameters.loadings.shape[1] <= 6:
        table = pd.concat([parameters.loadings, table], axis=1)
    factors = pd.DataFrame(
        {
            "series": (parameters.loadings[record.structure.factors] != 0).sum(),
            "own lag": np.diag(parameters.transition),
        }
    )
    text = {"float_format": "{:.3f}".format, "max_rows": MOST_ROWS}
    parts = [
        f"{headline(posterior)}\nLog-likelihood {posterior.mode.loglikelihood:,.2f} "
        f"on {int(sample.observations()):,} standardised observations",
        "Factors\n" + factors.to_string(**text),
        "Series (R² is that of the common part)\n" + table.rename_axis(None).to_string(**text),
        f"Guards: variance_floor={record.model.variance_floor:g}, "
        f"ar_floor={record.model.ar_floor:g}",
        *remarks,
    ]
    return Summary("\n\n".join(parts))


def _robustness(posterior: Posterior) -> list[str]:
    """When robust estimation acts, and on which periods; or that it is off where it would."""
    record, grid, scales = posterior.record, posterior.grid, posterior.layout.scales
    periods = grid.index(grid.base)
    extreme = extreme_months(posterior.surprises)
    if scales is None:
        for first, last in record.settings.exclude:
            extreme &= (periods.asfreq("M") < first) | (periods.asfreq("M", "start") > last + 1)
        if record.applied or record.settings.outliers or not extreme.any():
            return []
        return [
            f"Many series are extreme in {_spells(periods, extreme)}, which can dominate the "
            'estimates. robust="auto" scales such periods down, and the options exclude and '
            "outliers keep them out of estimation."
        ]
    volatility = np.asarray(scales.volatility)[: grid.last + 1]
    text = "Robust: "
    if extreme.any():
        text += f"many series are extreme in {_spells(periods, extreme)}. "
    if (volatility >= TURBULENT).any():
        text += (
            f"Shocks are at least {TURBULENT:g} times their usual size in "
            f"{_spells(periods, volatility >= TURBULENT)}, and {volatility.max():.3g} times in "
            f"{periods[volatility.argmax()]}, so those periods count for less (see volatility). "
        )
    low = np.sum(np.asarray(posterior.sample.weights)[: grid.last + 1] < LOW_WEIGHT)
    text += f"Single values with less than half weight: {low} (see weights)."
    if volatility[-1] >= 1.1:
        text += (
            f" The scale is {volatility[-1]:.3g} in {periods[grid.last]}, and forecasts take its "
            f"log to fall by {1 - PERSISTENCE:.0%} a period."
        )
    return [text + " robust=False gives the Gaussian model."]


def _spells(periods: pd.PeriodIndex, marked: np.ndarray) -> str:
    """The marked periods; if they are many, each run of them from its first to its last."""
    if marked.sum() <= MOST_PERIODS:
        return ", ".join(map(str, periods[np.flatnonzero(marked)]))
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return ", ".join(
        f"{periods[start]}" + f" to {periods[stop - 1]}" * int(stop > start + 1)
        for start, stop in edges
    )
