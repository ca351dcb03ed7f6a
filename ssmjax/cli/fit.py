"""`ssmjax fit`: estimate a model, and write its results."""

import os
import re
from pathlib import Path
from typing import Any

import click

from ssmjax.cli.model import ModelCommand, choose_model, plain_option, robust_option
from ssmjax.cli.options import day_option, series_option, table_option, units_option
from ssmjax.cli.reading import reading_options
from ssmjax.cli.wording import advice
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
@click.option("--no-prepare", is_flag=True, help="Take every series as it is, and decide nothing.")
@robust_option
@click.option("--since", metavar="DATE", help="The start of the sample.")
@click.option("--until", metavar="DATE", help="The end of the sample.")
@series_option("GDP", "--target")
@table_option
@day_option
@units_option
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
    type=click.Choice(["auto", "em", "lbfgs", "few-step", "two-step", "pca"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="The estimator.",
)
@click.option("--max-iter", type=click.IntRange(0), metavar="N", help="The most iterations.")
@click.option(
    "--precision",
    type=click.Choice(["auto", "double", "mixed"], case_sensitive=False),
    default="auto",
    show_default=True,
    help="Of the estimator's early steps. The results are double either way.",
)
@click.option("--no-report", is_flag=True, help="Leave out report.html, which is quicker.")
@reading_options
def command(
    paths: tuple[str, ...],
    out: str,
    model: str | None,
    factors: int | None,
    lags: int | None,
    plain: bool,
    no_prepare: bool,
    robust: bool | str,
    no_report: bool,
    since: str | None,
    until: str | None,
    names: tuple[str, ...],
    table: str | None,
    as_of: str | None,
    units: str | None,
    reading: dict[str, Any],
    exclude: tuple[tuple[str, str], ...],
    **options: Any,
) -> None:
    """Fit a model, and write monthly GDP, nowcasts and a report.

    PANEL is a panel folder, a workbook or a file; several are merged. DIR gets model.ssmjax,
    monthly_levels.csv, gdp.csv, nowcast.csv, factors.csv, recipe.csv and report.html, whichever
    apply, and the first vintage of the history that `ssmjax update` adds to.
    """
    from ssmjax.cli import inputs, results
    from ssmjax.models import Nowcaster
    from ssmjax.models.inference.units import Units
    from ssmjax.models.nowcaster.fit import check_targets
    from ssmjax.report import tables
    from ssmjax.weekly.history import Subject

    targets, table = _without_table(names, table)
    Units.checked(units, False)
    use_compilation_cache()
    results.use_one_blas_thread()
    folder = Path(out).expanduser()
    prepare = not (plain or no_prepare)
    results.check_folder(folder, [*paths, *filter(None, [table])], recipe=prepare)
    panel, vintage = inputs.dated_panel(paths, as_of, table, reading)
    panel = panel.since(since) if since else panel
    panel = panel.until(until) if until else panel
    specification = choose_model(panel, model, factors, lags, robust, plain)
    check_targets(targets, panel.series)
    results.say(f"{panel}\nFitting {specification}")
    options["exclude"] = list(exclude) or None
    whole = specification if plain else Nowcaster(specification, prepare=prepare)
    fit = results.fitted(whole, panel, not no_report, **options)
    fit = fit if plain else results.supervised(fit, targets)
    advised = f"To decide otherwise, edit {folder / results.RECIPE} and give it as --table."
    results.say_decisions(fit, advised)
    results.say("\n".join([repr(fit), *(f"Note: {advice(note)}" for note in fit.notes)]))
    followed = list(dict.fromkeys([*(targets or tables.targets(fit)), *tables.gdp_areas(fit)]))
    subject = Subject(followed, units, since=since)
    nowcasts = results.write(fit, folder, subject, vintage, page=not no_report)
    results.show_outcome(fit, nowcasts, followed)


def _without_table(names: tuple[str, ...], table: str | None) -> tuple[list[str], str | None]:
    """`--series FILE` is the older spelling of `--table FILE`."""
    files = [name for name in names if _is_file(name)]
    if len({*files, *filter(None, [table])}) > 1:
        raise click.UsageError("There is more than one series table. Give one, with --table.")
    return [name for name in dict.fromkeys(names) if name not in files], next(iter(files), table)


def _is_file(name: str) -> bool:
    path = os.path.expanduser(name)
    named_like_one = re.search(r"\.(csv|tsv|txt|xlsx?|ods|parquet|dta)(\.gz)?$", name, re.I)
    return bool(named_like_one) or (os.path.exists(path) and not os.path.isdir(path))
