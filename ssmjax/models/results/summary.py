"""A fit in words."""

import numpy as np
import pandas as pd

from ssmjax.data.dates import ADJECTIVES
from ssmjax.data.text import listing
from ssmjax.models.inference.posterior import Posterior
from ssmjax.models.results.parameters import Parameters, on_bounds, r_squared
from ssmjax.models.state.record import OUTLIER_RANGES

MOST_ROWS = 30
MANY_EXTREMES = 0.1  # of the series, in one period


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
        found.append(f"The fit has not converged: {record.outcome}.")
    if not encoding.used.all():
        found.append(
            f"Left out, as constant or nearly empty: {listing(encoding.names[~encoding.used])}."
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
    elif not record.applied and (periods := _extreme_periods(posterior)):
        found.append(
            f"Many series are extreme in {listing(periods)}, which can dominate the estimates. "
            "The options exclude and outliers keep such values out of estimation."
        )
    return found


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


def _extreme_periods(posterior: Posterior) -> list[str]:
    """The periods that estimation saw in which many of the fast series are outliers."""
    encoding, data, exclude = (
        posterior.record.encoding,
        posterior.data,
        posterior.record.settings.exclude,
    )
    marks = zip(*(encoding.extremes(data, exclude, k) for k in (OUTLIER_RANGES, None)), strict=True)
    fast = [
        a & ~b
        for measurement, (a, b) in zip(encoding.measurements, marks, strict=True)
        if not measurement.slow
    ]
    if not fast:
        return []
    many = np.sum(fast, axis=0) >= max(2, MANY_EXTREMES * len(fast))
    return posterior.grid.index(encoding.base)[many].astype(str).tolist()
