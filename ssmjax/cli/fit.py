"""`ssmjax fit`: estimate a model, and write its results."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ssmjax.cli.cache import use_compilation_cache

if TYPE_CHECKING:
    from ssmjax.data import Panel
    from ssmjax.models.api import Model


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PANEL...")
@click.option("--out", required=True, metavar="DIR", help="The folder of results.")
@click.option(
    "--model",
    type=click.Choice(["euromind", "dfm"], case_sensitive=False),
    help="[default: euromind if the table has aggregated series with components, or else dfm]",
)
@click.option(
    "--factors",
    type=click.IntRange(1),
    metavar="N",
    help="For dfm: factors in one VAR. [default: one for each of the table's blocks]",
)
@click.option("--lags", type=int, default=1, show_default=True, metavar="P", help="Of the factors.")
@click.option("--since", metavar="DATE", help="The start of the sample.")
@click.option("--until", metavar="DATE", help="The end of the sample.")
@click.option("--series", metavar="FILE", help="The series table, in place of the panel's own.")
@click.option("--target", metavar="NAME", help="The series that heads the report. [default: GDP]")
@click.option(
    "--exclude",
    nargs=2,
    multiple=True,
    metavar="FIRST LAST",
    help="Dates to keep out of estimation, such as 2020-03 2020-09. May be repeated.",
)
@click.option("--outliers", is_flag=True, help="Keep extreme values out of estimation.")
@click.option(
    "--method",
    type=click.Choice(["auto", "em", "lbfgs", "two-step", "pca"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="The estimator.",
)
@click.option("--max-iter", type=click.IntRange(0), metavar="N", help="The most iterations.")
def command(
    paths: tuple[str, ...],
    out: str,
    model: str | None,
    factors: int | None,
    lags: int,
    since: str | None,
    until: str | None,
    series: str | None,
    target: str | None,
    exclude: tuple[tuple[str, str], ...],
    **options: Any,
) -> None:
    """Fit a model, and write monthly GDP, nowcasts and a report.

    PANEL is a panel folder, a workbook or a file; several are merged. DIR gets model.ssmjax,
    monthly_levels.csv, gdp.csv, nowcast.csv, factors.csv and report.html, whichever apply.
    """
    from ssmjax.cli import results
    from ssmjax.data import read_panel
    from ssmjax.report.tables import headline_series

    use_compilation_cache()
    results.use_one_blas_thread()
    folder = Path(out).expanduser()
    results.check_folder(folder, [*paths, *filter(None, [series])])
    panel = read_panel(paths, series=series)
    panel = panel.since(since) if since else panel
    panel = panel.until(until) if until else panel
    specification = choose_model(panel, model, factors, lags)
    if target is not None:
        _check_target(target, panel)
    results.say(f"{panel}\nFitting {specification}")
    fit = results.fitted(specification, panel, exclude=list(exclude) or None, **options)
    results.say("\n".join([repr(fit), *(f"Note: {note}" for note in fit.notes)]))
    target = headline_series(fit) if target is None else target
    results.show_outcome(fit, results.write(fit, folder, target), target)


def choose_model(panel: "Panel", name: str | None, factors: int | None, lags: int) -> "Model":
    """The model that `--model`, `--factors` and `--lags` ask for."""
    from ssmjax.models import DynamicFactor, EuroMInd

    if name is None:
        table = panel.series
        accounts = table[["aggregation", "component"]].ne("").all(axis=1) & (
            table["frequency"] != "M"
        )
        name = "euromind" if accounts.any() and factors is None else "dfm"
    if name == "dfm":
        return DynamicFactor(factors, lags)
    if factors is not None:
        raise click.UsageError(
            "--factors is for --model dfm: euromind takes its factors from the table's area and "
            "component columns."
        )
    return EuroMInd(lags=lags)


def _check_target(target: str, panel: "Panel") -> None:
    from ssmjax.data.text import quote, suggest
    from ssmjax.errors import InputError

    table = panel.series
    areas = table["area"][table["side"] != ""].unique()
    known = [*(f"GDP_{area}" if area else "GDP" for area in areas), *table.index]
    if target not in known:
        raise InputError(f"--target: the panel has no {quote(target)}. {suggest(target, known)}")
