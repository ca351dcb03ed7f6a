"""`ssmjax fit`: estimate a model, and write its results."""

from pathlib import Path
from typing import Any

import click

from ssmjax.cli.model import ModelCommand, choose_model, plain_option, robust_option
from ssmjax.runtime.cache import use_compilation_cache


@click.command(cls=ModelCommand)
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
    help="For dfm: factors in one VAR. [default: one for each of the table's blocks, or else 2 "
    "with 2 lags. With --lags or --plain, 1]",
)
@click.option(
    "--lags", type=int, metavar="P", help="Of the factors. [default: 1, but see --factors]"
)
@plain_option
@robust_option
@click.option("--since", metavar="DATE", help="The start of the sample.")
@click.option("--until", metavar="DATE", help="The end of the sample.")
@click.option("--series", metavar="FILE", help="The series table, in place of the panel's own.")
@click.option("--target", metavar="NAME", help="The series to nowcast and report. [default: GDP]")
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
@click.option("--no-report", is_flag=True, help="Leave out report.html, which is quicker.")
def command(
    paths: tuple[str, ...],
    out: str,
    model: str | None,
    factors: int | None,
    lags: int | None,
    plain: bool,
    robust: bool | str,
    no_report: bool,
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
    from ssmjax.models.nowcaster.fit import check_targets
    from ssmjax.report.tables import headline_series

    use_compilation_cache()
    results.use_one_blas_thread()
    folder = Path(out).expanduser()
    results.check_folder(folder, [*paths, *filter(None, [series])])
    panel = read_panel(paths, series=series)
    panel = panel.since(since) if since else panel
    panel = panel.until(until) if until else panel
    specification = choose_model(panel, model, factors, lags, robust, plain)
    check_targets([] if target is None else [target], panel.series)
    results.say(f"{panel}\nFitting {specification}")
    options["exclude"] = list(exclude) or None
    fit = results.fitted(specification, panel, bands=not no_report, **options)
    fit = fit if plain else results.supervised(fit, target)
    results.say("\n".join([repr(fit), *(f"Note: {note}" for note in fit.notes)]))
    target = headline_series(fit) if target is None else target
    results.show_outcome(fit, results.write(fit, folder, target, page=not no_report), target)
