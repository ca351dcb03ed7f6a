"""The tables that the reports and the command line share."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.outliers import flag_outliers
from ssmjax.data.prepare.forms import YearOnYear
from ssmjax.data.transforms import Transform
from ssmjax.models import Fit
from ssmjax.models.inference.units import OWN, Units
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of
from ssmjax.report import words
from ssmjax.report.words import LEVEL, decimals, number

_TREATMENTS = {"none": "as it is", "log": "logs", "diff": "changes", "dlog": "log changes"}
FEWEST = 4  # periods that are shown after an extreme one


def gdp_areas(fit: Fit) -> dict[str, str]:
    """The name of each GDP that is built from components, and its column in ``fit.gdp()``."""
    return queries_of(fit).gdp_areas()


def slow_series(fit: Fit) -> list[str]:
    """The series that the model sees less often than it steps."""
    record = queries_of(fit).record
    return [
        measurement.name
        for i in record.order
        if (measurement := record.encoding.measurements[i]).slow
    ]


def disaggregated(fit: Fit) -> list[str]:
    """The series that have monthly levels."""
    aggregation = fit.panel.series["aggregation"]
    return [name for name in slow_series(fit) if aggregation[name]]


def headline_series(fit: Fit) -> str:
    """A ``Nowcaster``'s first target, or else GDP or what comes closest to it."""
    return queries_of(fit).headline()


def targets(fit: Fit) -> list[str]:
    """A ``Nowcaster``'s own, or else the headline series and each area's GDP."""
    if isinstance(fit, NowcasterFit):
        return fit.targets
    return list(dict.fromkeys([headline_series(fit), *gdp_areas(fit)]))


def names_in_words(fit: Fit) -> dict[str, str]:
    """Every series by its description, and an area's GDP by that area's name, if it has one."""
    table = fit.panel.series
    areas = words.area_names(table)
    totals = {
        name: f"{areas[area]} GDP" if area in areas else name
        for name, area in gdp_areas(fit).items()
    }
    return totals | words.names(table)


def described(rows: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Rows that are indexed by series, with a last column of descriptions if they have any."""
    table = fit.panel.series
    found = [words.description(table, name) for name in rows.index.get_level_values(0)]
    return rows.assign(description=found) if any(found) else rows


def transform_of(fit: Fit, name: str) -> Transform:
    """That of the units in which the fit gives a series."""
    return queries_of(fit).target_at(name)[0].transform


def growth_units(fit: Fit, name: str, units: Units = OWN) -> Units | None:
    """The growth to show beside these units, if they are levels or have a season in them."""
    queries = queries_of(fit)
    treatment = queries.record.recipe and queries.record.recipe.treatment(name)
    if treatment and isinstance(treatment.form, YearOnYear):
        return None  # it came as growth
    own = queries.target_at(name, None, units)[0]
    seasonal, transform = bool(treatment and treatment.seasonal), own.transform
    if transform.differences:
        return (
            Units(transform.name, True)
            if seasonal and not (units.adjusted or transform.year_on_year)
            else None
        )
    if transform.name == "none" and own.modelled.transform.differences:
        return Units("pct" if own.proportional else "diff", seasonal)
    return None


def open_periods(fit: Fit, name: str) -> list[pd.Period]:
    """From a series' first unpublished period to the one after the last that the data reach."""
    target, first = queries_of(fit).target_at(name)
    grid = target.posterior.grid
    following = target.raw.index[grid.last // grid.ratio(target.frequency)] + 1
    return list(pd.period_range(first, max(first, following)))


def recent(values: pd.Series, count: int) -> pd.Series:
    """The last periods. They start after any extreme one, which would flatten the rest."""
    last = values.iloc[-count:]
    extreme = np.flatnonzero(flag_outliers(values.to_numpy()[:, None], 10.0)[-count:, 0])
    start = max((k + 1 for k in extreme), default=0)
    return last.iloc[start:] if len(last) - start >= FEWEST else last


def main_series(fit: Fit) -> list[str]:
    """GDP and the slow series. In a panel of one frequency, every series."""
    return list(dict.fromkeys([*gdp_areas(fit), *(slow_series(fit) or fit.loadings.index)]))


def explained(fit: Fit, series: str) -> bool:
    """Whether a ``Nowcaster``'s regression gives the series' estimates."""
    return queries_of(fit).target_at(series)[0].learns


def decisions(fit: Fit) -> pd.DataFrame:
    """By series, what the model sees of it (``treatment``) and ``why``.

    It leaves out those for which no test chose a transform, or found anything to undo.
    """
    recipe, rows = queries_of(fit).record.recipe, {}
    for name, own in recipe.series.items() if recipe else ():
        if "transform" in own.tested or (own.tested and own.changes_values):
            seen = _TREATMENTS.get(own.modelled, own.modelled)
            rows[name] = seen + ", seasonally adjusted" * own.seasonal, "; ".join(own.reasons)
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="series"), ["treatment", "why"])


def down_weighted(fit: Fit, below: float = 0.25) -> pd.DataFrame:
    """The published values that hold a shock of so little weight, lowest first, as transformed."""
    weights, values, rows = fit.weights, queries_of(fit).record.panel.transformed(), []
    for name in weights.columns[(weights < below).any()]:
        own = values[fit.panel.series.at[name, "frequency"]][name].dropna()
        lowest = weights[name].groupby(weights.index.asfreq(own.index.freq)).min()
        lowest = lowest[lowest.index.isin(own.index) & (lowest < below)]
        rows += [(name, str(period), own[period], weight) for period, weight in lowest.items()]
    frame = pd.DataFrame(rows, columns=["series", "period", "value", "weight"])
    return frame.sort_values("weight", kind="stable").set_index("series")


def nowcasts(
    fit: Fit,
    names: Iterable[str],
    periods: Iterable[Any] = (),
    *,
    units: Units = OWN,
    level: float = LEVEL,
) -> pd.DataFrame:
    """A row per series and period, by default each of its ``open_periods``.

    Series that have ``growth_units`` fill the columns ``growth``, ``growth_lower``,
    ``growth_upper`` and ``growth_units``, which are otherwise left out.
    """
    chosen = list(periods)
    asked = {name: chosen or open_periods(fit, name) for name in names}
    growing: dict[Units | None, list[str]] = defaultdict(list)
    with queries_of(fit).posterior.keeping_filter():
        table = _estimates(fit, asked, units, level)
        for name in asked:
            growing[growth_units(fit, name, units)].append(name)
        growth = [
            _estimates(fit, {name: asked[name] for name in own}, beside, level)
            for beside, own in growing.items()
            if beside is not None
        ]
    if not growth:
        return table
    beside = pd.concat(growth).drop(columns="std").add_prefix("growth_")
    return table.join(beside.rename(columns={"growth_mean": "growth"}))


def _estimates(fit: Fit, asked: dict[str, list], units: Units, level: float) -> pd.DataFrame:
    pairs, rows = [(name, period) for name, own in asked.items() for period in own], {}
    for found in queries_of(fit).nowcasts(pairs, units=units):
        figures = (found.mean, found.std, *found.interval(level))
        measured = words.units(found.units, found.period, units.adjusted)
        rows[found.series, str(found.period[0])] = *(one.item() for one in figures), measured
    index = pd.MultiIndex.from_tuples(rows, names=["series", "period"])
    return pd.DataFrame(list(rows.values()), index, ["mean", "std", "lower", "upper", "units"])


def growth_in_words(nowcasts: pd.DataFrame) -> pd.DataFrame:
    """The table of ``nowcasts`` with its columns of growth, if it has them, as one of text."""
    if "growth" not in nowcasts:
        return nowcasts

    def text(mean: float, lower: float, upper: float, units: str) -> str:
        if pd.isna(mean):
            return ""
        figures = [
            number(v, decimals(mean, lower, upper), signed=True) for v in (mean, lower, upper)
        ]
        return "{} ({} to {}) {}".format(*figures, units)

    columns = ["growth", "growth_lower", "growth_upper", "growth_units"]
    growth = [text(*row) for row in nowcasts[columns].itertuples(index=False)]
    return nowcasts.drop(columns=columns).assign(growth=growth)


def by_row(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text, with the same places along each row, for rows in units of their own."""
    numbers = frame.select_dtypes(float)
    rows = [[number(value, decimals(row)) for value in row] for row in numbers.to_numpy()]
    text = frame.astype(object)
    text[numbers.columns] = pd.DataFrame(rows, numbers.index, numbers.columns, dtype=object)
    return text


def by_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers as text, with the same places down each column."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values.astype(object).where(values.notna(), "")
        return values.map(partial(number, places=decimals(values)))

    return frame.apply(column)


def monthly_gdp(fit: Fit, months: int) -> pd.DataFrame:
    """The last months of each area's GDP: its ``level``, and its ``growth`` in per cent."""
    gdp = fit.gdp()
    return pd.concat({"level": gdp, "growth": 100 * gdp.pct_change()}, axis=1).iloc[-months:]


def monthly_series(fit: Fit) -> str:
    """The first area's GDP, or else the first series that has monthly levels."""
    return next(iter(gdp_areas(fit)), None) or fit.monthly_levels().columns[0]
