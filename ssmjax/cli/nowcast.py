"""`ssmjax nowcast`: a saved fit on newer data, or under a scenario."""

from typing import Any

import click

from ssmjax.cli import options
from ssmjax.cli.reading import reading_options
from ssmjax.cli.wording import Command
from ssmjax.runtime.cache import use_compilation_cache


@click.command(cls=Command)
@click.argument("saved", metavar="FIT")
@click.argument("paths", nargs=-1, metavar="[PANEL]...")
@options.series_option("GDP, or else the quarterly series")
@options.period_option
@options.cut_option
@options.units_option
@click.option("--levels", is_flag=True, help="In the units of the data, like --units level.")
@options.adjusted_option
@click.option(
    "--interval",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.9,
    show_default=True,
    help="The probability of the interval.",
)
@click.option(
    "--assume",
    type=(str, str, float),
    multiple=True,
    metavar="NAME PERIOD VALUE",
    help="A scenario: take this value, in the series' own units, as published. May be repeated.",
)
@click.option(
    "--scenario", metavar="FILE", help="Such values in a file: columns series, period and value."
)
@click.option("--csv", is_flag=True, help="Print CSV, with every digit.")
@click.option("--save", metavar="FILE", help="Save the fit with these data, for the next news.")
@options.table_option
@reading_options
def command(
    saved: str,
    paths: tuple[str, ...],
    names: tuple[str, ...],
    periods: tuple[str, ...],
    as_of: str | None,
    units: str | None,
    levels: bool,
    adjusted: bool,
    interval: float,
    assume: tuple[tuple[str, str, float], ...],
    scenario: str | None,
    csv: bool,
    save: str | None,
    table: str | None,
    reading: dict[str, Any],
) -> None:
    """Nowcast from newer data, without estimating again.

    FIT is a model.ssmjax or the folder that holds it. Without a PANEL, its own data are used.
    """
    if save and (assume or scenario):
        raise click.UsageError("--save would keep the scenario's values as data. Leave one out.")
    if levels and units not in (None, "level"):
        raise click.UsageError(f"--levels contradicts --units {units}. Keep one.")

    from ssmjax.cli import inputs, results, scenarios
    from ssmjax.models.inference.units import Units
    from ssmjax.report import tables

    use_compilation_cache()
    results.use_one_blas_thread()
    wanted = Units.checked("level" if levels else units, adjusted)
    fit, panel = inputs.open_fit(saved, paths, as_of, table, reading)
    fit = fit.apply(panel)
    assumed = scenarios.gathered(fit, assume, scenario)
    chosen = names or tables.gdp_areas(fit) or tables.main_series(fit)
    if not names and (units or adjusted):
        chosen = tables.targets(fit)  # other series need not have such units
    nowcasts = tables.nowcasts(fit, chosen, periods, units=wanted, level=interval)
    if assumed:
        nowcasts = scenarios.beside(fit, assumed, nowcasts, wanted, interval)
    if save:
        fit.save(save)
    if csv:
        results.show_csv(nowcasts, fit)
    else:
        results.show_nowcasts(nowcasts, interval, fit, "Scenario" if assumed else "Nowcast")
