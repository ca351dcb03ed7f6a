"""The report of a backtest."""

import pandas as pd

from ssmjax.data.files import PathLike
from ssmjax.data.text import listing
from ssmjax.models.results.fit import queries_of
from ssmjax.realtime.result import MODEL, Backtest
from ssmjax.report import words
from ssmjax.report.charts import canvas, vintages
from ssmjax.report.figures import chart
from ssmjax.report.page import Chart, Page, Section, Table, table

SCORES = {
    "count": "Periods",
    "mean_error": "Mean error",
    "rmse": "RMSE",
    "mae": "MAE",
    "msfe_ratio": "MSFE ratio",
    "p_value": "p-value",
    "crps": "CRPS",
    "coverage": "Coverage",
}
FORECASTS = {
    "period": "Period",
    "horizon": "Horizon",
    "actual": "Outcome",
    "mean": "Forecast",
    "lower": "Lower",
    "upper": "Upper",
    "status": "Status",
}
ABOUT_SCORES = (
    "An MSFE ratio above 1 says that the model beats that method, and a small p-value "
    "(Diebold-Mariano-West, one-sided) that this is unlikely to be luck. "
    "Coverage is the share of outcomes inside the 95% interval."
)


def write_backtest_report(test: Backtest, path: PathLike, series: str | None = None) -> None:
    """``series`` heads the page; by default, the first that was tested."""
    series = canvas.chosen(series, test.forecasts["series"].unique(), "series")[0]
    own, scores = test.forecasts[test.forecasts["series"] == series], test.scores()
    days, known = test.vintages.index, vintages.series_table(test)
    facts = {"Vintages": f"{len(days)}, from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"}
    figure, units, band = "No forecast", "", "No vintage gave one before publication."
    charts = list[Chart | Table]()
    if (own["model_std"] > 0).any():
        rows, transform = vintages.forecasts_of(test, series), vintages.transform_of(test, series)
        last = rows.iloc[-1]
        figure, lower, upper = words.headline_figures(transform, *last[["mean", "lower", "upper"]])
        measure = words.units(transform, rows.index).removeprefix("% ")
        units = f"{measure}: {last['period']}, as estimated on {last['vintage']:%Y-%m-%d}"
        band = f"95% interval: {lower} to {upper}"
        if pd.notna(last["actual"]):
            outcome = words.headline_figures(transform, *last[["actual", "lower", "upper"]])[0]
            facts = {"Outcome": outcome} | facts
        group = scores.index.droplevel("method").isin([(series, last["horizon"], last["timing"])])
        facts |= _record(scores[group].droplevel([0, 1, 2]))
        charts = _charts(test, series, own)
    failed = own["mean"].isna().groupby(own["vintage"]).any().sum()
    Page(
        title=f"{series}: backtest, {own['period'].min()} to {own['period'].max()}",
        subtitle=f"{test.model!r}, on the data known at each date".replace("(),", ","),
        figure=figure,
        units=units,
        band=band,
        facts=facts,
        sections=[Section("The record", charts), Section("The scores", _tables(scores, own))],
        notes=_notes(test),
        alert=f"{failed} of {len(days)} vintages gave no forecast." if failed else "",
        simulated=known is not None and words.is_simulated(known),
    ).write(path)


def _record(scores: pd.DataFrame) -> dict[str, str]:
    """The headline's track record, in words."""
    own, others = scores.loc[MODEL], scores.drop(index=MODEL)["msfe_ratio"].dropna()
    if not (count := int(own["count"])):
        return {}
    facts = {
        "RMSE": f"{words.number(own['rmse'])} over {count} period{'s' * (count > 1)}",
        "95% intervals": f"held the outcome in {round(own['coverage'] * count)} of {count}",
    }
    if len(others):
        ratios = ", ".join(f"{name} {value:.2f}×" for name, value in others.items())
        facts["Rivals' MSFE"] = f"{ratios} the model's"
    return facts


def _charts(test: Backtest, series: str, own: pd.DataFrame) -> list[Chart | Table]:
    last = "Each period's last estimate at the nearest horizon."
    errors = "The model's errors beside those of simpler methods."
    parts: list[Chart | Table] = [
        chart("Forecasts and outcomes", last, vintages.backtest, test, series),
        chart("Errors", errors, vintages.backtest_errors, test, series),
    ]
    counts = own["period"].value_counts()
    if counts.max() > 1:
        period = max(counts.index[counts == counts.max()])
        caption = "How the estimate moved as data arrived."
        parts.append(chart(f"The path of {period}", caption, vintages.nowcast_path, test, series))
    estimated = [fit for fit in test.fits.values() if not queries_of(fit).record.applied]
    if len(estimated) > 2 and len({tuple(f.loadings.columns) for f in estimated}) == 1:
        caption = "Vintages with similar estimates lie close together (metric scaling)."
        parts.append(chart("Parameter drift", caption, vintages.parameter_drift, test))
    return parts


def _tables(scores: pd.DataFrame, own: pd.DataFrame) -> list[Chart | Table]:
    series = own["series"].iloc[0]
    scores = scores[list(SCORES)].rename(columns=SCORES)
    constant = [n for n in ("horizon", "timing") if scores.index.get_level_values(n).nunique() == 1]
    scores = scores.droplevel(constant).rename_axis(index=str.capitalize)
    parts: list[Chart | Table] = [table(series, ABOUT_SCORES, scores.loc[series], wide=True)]
    if len(others := scores.drop(index=series, level="Series")):
        parts.append(table("The other series", "The same scores.", others, wide=True))
    rows = own.set_axis(pd.Index(own["vintage"].dt.strftime("%Y-%m-%d"), name="Vintage"))
    rows = rows[list(FORECASTS)].rename(columns=FORECASTS)
    caption = "With the ends of the 95% interval."
    return [*parts, table(f"Every forecast of {series}", caption, rows, wide=True)]


def _notes(test: Backtest) -> list[str]:
    """Each message once, with the vintages that gave it."""
    rows = pd.concat([test.vintages.rename_axis("vintage").reset_index(), test.forecasts])
    rows = rows[rows["message"].fillna("") != ""].drop_duplicates(["vintage", "message"])
    return [
        f"{listing(days.dt.strftime('%Y-%m-%d'), 4)}: {message}"
        for message, days in rows.groupby("message", sort=False)["vintage"]
    ]
