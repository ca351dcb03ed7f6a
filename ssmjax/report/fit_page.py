"""The report of a fit."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from ssmjax.data.dates import ADJECTIVES
from ssmjax.data.files import PathLike
from ssmjax.errors import InputError
from ssmjax.models import Fit
from ssmjax.models.inference.estimates import Estimate
from ssmjax.models.inference.units import OWN, Units
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of
from ssmjax.report import tables, words
from ssmjax.report.charts import estimates
from ssmjax.report.charts.contributions import contributions
from ssmjax.report.figures import chart
from ssmjax.report.model_parts import robustness, workings
from ssmjax.report.page import Chart, Headline, Page, Section, Table, headlines, preparation, table
from ssmjax.report.words import INTERVAL, LEVEL

HEADINGS = {"period": "Period", "mean": "Estimate", "lower": "Lower", "upper": "Upper"}
MOST_AREAS = 8  # that get a chart of their own


def write_fit_report(
    fit: Fit,
    path: PathLike,
    series: str | None = None,
    nowcasts: pd.DataFrame | None = None,
    units: Units = OWN,
    day: str | None = None,
    reword: Callable[[str], str] = str,
) -> None:
    """``series`` heads the page, in these ``units``, and ``day`` is that of the data.

    ``nowcasts`` saves computing the main series' again. The fit's notes pass through ``reword``.
    """
    series = tables.headline_series(fit) if series is None else series
    if nowcasts is None:
        nowcasts = tables.nowcasts(fit, [series, *tables.main_series(fit)])
    growth = tables.growth_units(fit, series, units)
    lead = units if growth is None else growth
    now = fit.nowcast(series, units=lead.name, adjusted=lead.adjusted)
    frequencies = fit.panel.series["frequency"][fit.loadings.index].value_counts()
    counts = [
        f"{frequencies[key]} {word}" for key, word in ADJECTIVES.items() if key in frequencies
    ]
    facts = {"Data": f"{', '.join(counts)} series", "Data end in": str(fit.factors.index[-1])}
    published = queries_of(fit).target_at(series, None, lead)[0]
    past = pd.Series(published.published, published.raw.index).dropna()
    if len(past):
        figure = words.headline_figures(now.units, past.iloc[-1], now.mean, now.std)[0]
        facts = {"Last published": f"{figure} in {past.index[-1]}"} | facts
    if decided := len(tables.decisions(fit)):
        facts["Prepared"] = f"{decided} series, as decided by tests"
    if published.transform.differences:
        facts = {"Chance of a fall": words.chance(now.probability(below=0))} | facts
    count = fit.factors.shape[1]
    base, explained = type(queries_of(fit).record.model).__name__, tables.explained(fit, series)
    facts["Model"] = "Nowcaster on " * explained + f"{base} with {count} factor{'s' * (count > 1)}"
    facts["Estimation"] = (
        queries_of(fit).record.outcome + ", on earlier data" * queries_of(fit).record.applied
    )
    areas = tables.gdp_areas(fit)
    subtitle = (
        f"{series}, estimated from its {'indicators and ' * explained}components"
        if series in areas
        else ""
    )
    name, beside = _name(fit, series), _headline(now, lead) if growth else None
    given = fit.nowcast(series, units=units.name, adjusted=units.adjusted) if growth else now
    Page(
        dateline="" if day is None else f"Data as of {words.date(pd.Timestamp(day))}",
        title=f"{name}: nowcast for {now.period}",
        subtitle=subtitle or series * (name != series),
        headlines=headlines(_headline(given, units), beside, lead.adjusted),
        facts=facts,
        sections=[
            Section("The nowcast", _nowcast(fit, series, nowcasts, lead)),
            Section("Where growth comes from", _growth_by_part(fit, series)),
            preparation(fit),
            Section("Month by month", _months(fit, series)),
            Section("Other areas", _areas(fit, series)),
            Section("The detail", _detail(fit, nowcasts, str(now.period))),
            Section("Turbulent months and outliers", robustness(fit)),
            Section("The model and its data", workings(fit, series)),
        ],
        notes=[
            *map(reword, fit.notes),
            "A nowcast's interval takes the factor model's parameters as known and the data as "
            "final, so errors in real time tend to be larger. A backtest measures them.",
        ],
        alert="" if fit.converged else "The fit has not converged. Its figures are provisional.",
        simulated=words.is_simulated(fit.panel.series),
    ).write(path)


def _headline(now: Estimate, units: Units) -> Headline:
    measured = words.units(now.units, now.period, units.adjusted)
    return Headline.of(now.units, measured, now.mean, *now.interval(LEVEL))


def _nowcast(fit: Fit, series: str, nowcasts: pd.DataFrame, lead: Units) -> list[Chart | Table]:
    caption = f"Published values (after any extreme swing), then estimates with their {INTERVAL}."
    periods = tables.open_periods(fit, series)
    shown: dict[str, Any] = {"units": lead.name, "adjusted": lead.adjusted}
    drawn = chart(
        "Recent and next", caption, estimates.nowcast, fit, series, periods=len(periods), **shown
    )
    parts: list[Chart | Table]
    names, first = list(tables.gdp_areas(fit)), periods[0]
    if series in names and len(names) > 1:
        rows = nowcasts.loc[names].rename(partial(_name, fit), level="series")
        caption = f"With the ends of the {INTERVAL}. Units: {rows['units'].iloc[0]}."
        parts = [
            drawn,
            table("GDP by area", caption, _headed(rows), own_units=True),
            _outlook(fit, series, lead),
        ]
    else:
        parts = [drawn, _outlook(fit, series, lead)]
    if tables.explained(fit, series):
        caption = (
            "The intercept is the estimate with every indicator at its median. Each then adds "
            "its own distance from there, and the residual is what recent errors carry over."
        )
        modelled = queries_of(fit).target_at(series)[0].modelled.transform.name
        caption += f" Units: {words.units(modelled, first, lead.adjusted)}."
        title = f"What makes the nowcast for {first}"
        parts.append(
            chart(
                title,
                caption,
                estimates.contributions,
                fit,
                series,
                rows=16,
                names=tables.names_in_words(fit),
            )
        )
    return parts


def _outlook(fit: Fit, series: str, units: Units) -> Table:
    rows = fit.outlook(series, units=units.name, adjusted=units.adjusted, interval=LEVEL)
    own = rows.iloc[0]
    rows = rows[
        ~rows["published"]
        & (rows["chance_of_fall"].notna() | (rows.index.str.len() == len(own.name)))
    ]
    shown = rows[["mean", "lower", "upper"]].rename(columns=HEADINGS).rename_axis("Period")
    if rows["chance_of_fall"].notna().any():
        shown["Chance of a fall"] = rows["chance_of_fall"].map(words.chance)
    measured = words.units(own["units"], pd.Period(own.name), units.adjusted)
    caption = f"With the ends of the {INTERVAL}. Units: {measured}."
    caption += " A year is on the year before." * (rows.index.str.len().nunique() > 1)
    return table(f"The outlook for {_name(fit, series)}", caption, shown, own_units=True)


def _growth_by_part(fit: Fit, series: str) -> list[Chart | Table]:
    """By each side, and by area, as far as the accounts have them."""
    parts, caption = list[Chart | Table](), "In points of growth. Quarters on grey are estimates."
    for by in ("output", "expenditure", "area") if series in tables.gdp_areas(fit) else ():
        with suppress(InputError):
            title = f"{_name(fit, series)}, by {by}"
            parts.append(chart(title, caption, contributions, fit, series, by=by, rows=17))
    return parts


def _months(fit: Fit, series: str) -> list[Chart | Table]:
    areas = tables.gdp_areas(fit)
    if series not in areas and series not in tables.disaggregated(fit):
        return []
    name, open_ = _name(fit, series), "Months on grey have no published total yet."
    caption = f"The months are consistent with the published figures. {open_}"
    parts: list[Chart | Table] = [chart(f"{name}, level", caption, estimates.monthly, fit, series)]
    level = fit.monthly(series).to_frame(LEVEL)
    recent = level[["mean"]].set_axis(["Level"], axis=1)
    if (level["mean"] > 0).all():
        caption, since = f"In per cent. {open_}", str(level.index[-1] - 17)
        title = f"{name}, growth on the month"
        parts += [
            chart(title, caption, estimates.monthly, fit, series, growth="month", since=since)
        ]
        for span in "month", "quarter", "year":
            heading = "On 3 months" if span == "quarter" else f"On the {span}"
            recent[heading] = fit.monthly(series, growth=span).mean
    caption = "The level in the units of the data, and its growth in per cent."
    parts.append(table("The latest months", caption, recent.tail(6).rename_axis("Month")))
    if series in areas and len(areas) > 1:
        growth = tables.monthly_gdp(fit, 6)["growth"].rename_axis("Month")
        parts.append(table("Monthly GDP by area", "Growth on the month, in per cent.", growth))
    return parts


def _areas(fit: Fit, series: str) -> list[Chart | Table]:
    others = [name for name in tables.gdp_areas(fit) if name != series]
    caption = "Monthly GDP over the published quarters."
    return [
        chart(_name(fit, name), caption, estimates.monthly, fit, name)
        for name in others[:MOST_AREAS]
    ]


def _detail(fit: Fit, nowcasts: pd.DataFrame, period: str) -> list[Chart | Table]:
    areas, parts = tables.gdp_areas(fit), list[Chart | Table]()
    rows = nowcasts[~nowcasts.index.isin(list(areas), level="series")]
    if (components := _components(fit, rows, period)) is not None:
        parts.append(components)
    gaps = {label: _gap(fit, name) for name, label in areas.items()}
    if found := {label: gap for label, gap in gaps.items() if len(gap)}:
        summary = pd.DataFrame(
            [(gap.iloc[-1], gap.mean(), gap.min(), gap.max()) for gap in found.values()],
            pd.Index(found, name="Area"),
            ["Latest", "Mean", "Lowest", "Highest"],
        )
        caption = (
            "Expenditure over output, in per cent, in the quarters for which both are published. "
            "Monthly GDP combines the growth of the two."
        )
        parts.append(table("The gap between the two sides", caption, summary.round(2), wide=True))
    if rows.index.get_level_values("series").nunique() > 1:
        listed = _headed(rows).assign(Units=rows["units"].to_numpy())
        if "growth" in rows:
            listed["Growth"] = tables.growth_in_words(rows)["growth"].map(words.minus).to_numpy()
        descriptions = [words.description(fit.panel.series, name) for name in listed.index]
        if any(descriptions):
            listed["Description"] = descriptions
        caption = f"Every period that is not yet published, with the ends of the {INTERVAL}."
        parts.append(table("Nowcasts by series", caption, listed, own_units=True, wide=True))
    return parts


def _components(fit: Fit, nowcasts: pd.DataFrame, period: str) -> Table | None:
    """Components by areas, where the series form such a grid."""
    series = fit.panel.series
    rows = nowcasts.reset_index().join(series[["area", "component", "side"]], on="series")
    rows = rows[rows["side"].ne("") & rows["component"].ne("") & rows["period"].eq(period)]
    if rows["units"].nunique() != 1 or rows.duplicated(["area", "component"]).any():
        return None
    first = rows.drop_duplicates("component")
    grid = rows.pivot(index="component", columns="area", values="mean")
    grid = grid.reindex(index=first["component"], columns=rows["area"].unique())
    names = [words.description(fit.panel.series, name) for name in first["series"]]
    labels = [name or code for name, code in zip(names, grid.index, strict=True)]
    title = f"The components in {period}"
    balanced = isinstance(fit, NowcasterFit)
    caption = f"Nowcasts{' before balancing' * (not balanced)}. Units: {rows['units'].iloc[0]}."
    return table(title, caption, grid.set_axis(pd.Index(labels, name="Component")), wide=True)


def _gap(fit: Fit, name: str) -> pd.Series:
    sides = queries_of(fit).months.sides(name)
    if len(sides.sides) < 2:
        return pd.Series(dtype=float)
    output, expenditure = sides.levels[sides.covered.all(axis=1)].T
    return pd.Series(100 * (expenditure / output - 1))


def _name(fit: Fit, series: str) -> str:
    return tables.names_in_words(fit).get(series, series)


def _headed(nowcasts: pd.DataFrame) -> pd.DataFrame:
    rows = nowcasts.reset_index("period").rename_axis("Series")
    return rows[list(HEADINGS)].rename(columns=HEADINGS)
