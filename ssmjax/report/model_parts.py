"""The parts of a fit's report that show the model itself."""

from ssmjax.models import Fit
from ssmjax.models.results.fit import queries_of
from ssmjax.report import tables
from ssmjax.report.charts import model
from ssmjax.report.figures import chart
from ssmjax.report.page import Chart, Table, table

MOST_OUTLIERS = 12
MOST_ROWS = 26  # in a chart with a row for each series


def robustness(fit: Fit) -> list[Chart | Table]:
    """The turbulent months and the outliers, if there are any."""
    parts: list[Chart | Table] = []
    if (fit.volatility > 1).any():
        caption = "The size of each month's shocks. The larger, the less it sways the estimates."
        parts.append(chart("Volatility", caption, model.volatility, fit))
    if len(rows := tables.down_weighted(fit)):
        which = f"The lowest {MOST_OUTLIERS} of {len(rows)}. " * (len(rows) > MOST_OUTLIERS)
        caption = (
            f"{which}These lie far from what the other series suggest, even for their month. "
            "Values are as the model sees them, and a full weight is 1."
        )
        rows = (
            rows[:MOST_OUTLIERS]
            .rename(index=tables.names_in_words(fit), columns=str.capitalize)
            .rename_axis("Series")
        )
        parts.append(table("Down-weighted values", caption, rows))
    return parts


def workings(fit: Fit, series: str) -> list[Chart | Table]:
    """The loadings, the factors, the data and the estimation."""
    names, which = _shown_series(fit, series)
    count, years = fit.factors.shape[1], str(fit.factors.index[-1].year - 2)
    total, described = len(fit.panel.series), tables.names_in_words(fit)
    rows = total + 2 if total <= model.MOST_ROWS else 22
    stacked = "Each on its own scale, with extreme values cut off."
    shares = "What drives each series: groups of factors, or its own noise."
    parts: list[Chart | Table] = [
        chart(
            "Loadings",
            f"How standardised series respond to the factors.{which}",
            model.loadings,
            fit,
            names,
            rows=len(names) + 2,
            names=described,
        ),
        chart(
            "Variance shares",
            shares + which,
            model.variance_shares,
            fit,
            names,
            rows=len(names) + 2,
            names=described,
        ),
        chart(
            "Factors",
            stacked if count > 1 else "What the series have in common.",
            model.factors,
            fit,
            rows=max(rows, int(1.4 * count)),
        ),
        chart(
            "Data available",
            "The ragged end of the panel, with a row for each series.",
            model.availability,
            fit,
            since=years,
            rows=rows,
            names=described,
        ),
    ]
    if len(fit.history) > 1:
        record = queries_of(fit).record
        caption = f"{record.model!r}, method {record.settings.method}: {record.outcome}."
        parts.append(chart("Convergence", caption, model.convergence, fit))
    return parts


def _shown_series(fit: Fit, series: str) -> tuple[list[str], str]:
    """The series that get a row in the charts, and a sentence that says which."""
    names = list(fit.loadings.index)
    if len(names) <= MOST_ROWS:
        return names, ""
    own = fit.panel.series.loc[names]
    area = tables.gdp_areas(fit).get(series) or own["area"].get(series)
    accounts = own.index[own["side"].ne("") & own["area"].eq(area)]
    if 0 < len(accounts) <= MOST_ROWS:
        return list(accounts), f" The accounts of {area}."
    best = fit.r_squared.nlargest(MOST_ROWS - 1).index
    chosen = [name for name in names if name in best or name == series]
    return chosen, " Those that the factors explain best" + f", and {series}" * (
        series in names
    ) + "."
