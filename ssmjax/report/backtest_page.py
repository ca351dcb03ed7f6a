"""The report of a backtest."""

from collections.abc import Callable

import pandas as pd

from ssmjax.data.files import PathLike
from ssmjax.data.text import listing
from ssmjax.models.results.fit import queries_of
from ssmjax.realtime.result import MODEL, Backtest
from ssmjax.report import words
from ssmjax.report.charts import canvas, vintages
from ssmjax.report.figures import chart
from ssmjax.report.page import Chart, Headline, Page, Section, Table, preparation, table
from ssmjax.report.verdict import headline_scores, verdict
from ssmjax.report.words import INTERVAL, LEVEL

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
    f"Coverage is the share of outcomes inside the {INTERVAL}."
)


def write_backtest_report(
    test: Backtest, path: PathLike, series: str | None = None, *, reword: Callable[[str], str] = str
) -> None:
    """``series`` heads the page; by default, the first that was tested. Notes pass ``reword``."""
    series = canvas.chosen(series, test.forecasts["series"].unique(), "series")[0]
    own = vintages.with_interval(test.forecasts[test.forecasts["series"] == series])
    scores = test.scores(level=LEVEL)
    days, known = test.vintages.index, vintages.series_table(test)
    facts = {"Vintages": f"{len(days)}, from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"}
    headline = Headline("No forecast", "", "No vintage gave one before publication.")
    charts = list[Chart | Table]()
    if (own["model_std"] > 0).any():
        rows, transform = vintages.forecasts_of(test, series), test.units[series]
        last = vintages.with_interval(rows).iloc[-1]
        measure = words.units(transform, rows.index)
        units = f"{measure}: {last['period']}, as estimated on {last['vintage']:%Y-%m-%d}"
        headline = Headline.of(transform, units, *last[["mean", "lower", "upper"]])
        if pd.notna(last["actual"]):
            outcome = words.headline_figures(transform, *last[["actual", "lower", "upper"]])[0]
            facts = {"Outcome": outcome} | facts
        facts |= _record(headline_scores(test, scores, series))
        charts = _charts(test, series, own)
    name = series if known is None else words.names(known).get(series, series)
    latest = [test.fits[day] for day in sorted(test.fits)[-1:]]
    prepared = [preparation(fit, "These are the last estimation's decisions.") for fit in latest]
    failed = own["mean"].isna().groupby(own["vintage"]).any().sum()
    Page(
        title=f"{name}: backtest, {own['period'].min()} to {own['period'].max()}",
        subtitle=f"{test.model!r}, on the data known at each date".replace("(),", ","),
        verdict=verdict(test, scores, series),
        headlines=[headline],
        facts=facts,
        sections=[
            Section("The record", charts),
            Section("The scores", _tables(scores, own)),
            *prepared,
        ],
        notes=list(map(reword, _notes(test))),
        alert=f"{failed} of {len(days)} vintages gave no forecast." if failed else "",
        simulated=known is not None and words.is_simulated(known),
    ).write(path)


def _record(scores: pd.DataFrame) -> dict[str, str]:
    """The headline's track record, in words."""
    if scores.empty:
        return {}
    own, others = scores.loc[MODEL], scores.drop(index=MODEL)["msfe_ratio"].dropna()
    count = int(own["count"])
    facts = {
        "RMSE": f"{words.number(own['rmse'])} over {count} period{'s' * (count > 1)}",
        f"{INTERVAL}s": f"held the outcome in {round(own['coverage'] * count)} of {count}",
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
    caption = f"With the ends of the {INTERVAL}."
    return [*parts, table(f"Every forecast of {series}", caption, rows, wide=True)]


def _notes(test: Backtest) -> list[str]:
    """Each message once, with the vintages that gave it."""
    rows = pd.concat([test.vintages.rename_axis("vintage").reset_index(), test.forecasts])
    rows = rows[rows["message"].fillna("") != ""].drop_duplicates(["vintage", "message"])
    return [
        f"{listing(days.dt.strftime('%Y-%m-%d'), 4)}: {message}"
        for message, days in rows.groupby("message", sort=False)["vintage"]
    ]
