"""`ssmjax nowcast`: a saved fit on newer data."""

import click

from ssmjax.runtime.cache import use_compilation_cache


@click.command()
@click.argument("saved", metavar="FIT")
@click.argument("paths", nargs=-1, metavar="[PANEL]...")
@click.option(
    "--series",
    "names",
    multiple=True,
    metavar="NAME",
    help="What to nowcast. May be repeated. [default: GDP, or else the quarterly series]",
)
@click.option("--period", metavar="PERIOD", help="[default: those not yet published]")
@click.option("--as-of", metavar="DAY", help="Use only what the delays say was out by this day.")
@click.option("--levels", is_flag=True, help="In the units of the data, not of their transform.")
@click.option(
    "--interval",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.9,
    show_default=True,
    help="The probability of the interval.",
)
@click.option("--csv", is_flag=True, help="Print CSV, with every digit.")
@click.option("--save", metavar="FILE", help="Save the fit with these data, for the next news.")
def command(
    saved: str,
    paths: tuple[str, ...],
    names: tuple[str, ...],
    period: str | None,
    as_of: str | None,
    levels: bool,
    interval: float,
    csv: bool,
    save: str | None,
) -> None:
    """Nowcast from newer data, without estimating again.

    FIT is a model.ssmjax or the folder that holds it. Without a PANEL, its own data are used.
    """
    from ssmjax.cli import results
    from ssmjax.report import tables

    use_compilation_cache()
    results.use_one_blas_thread()
    fit, panel = results.open_fit(saved, paths, as_of)
    fit = fit.apply(panel)
    chosen = names or tables.gdp_areas(fit) or tables.main_series(fit)
    nowcasts = tables.nowcasts(fit, chosen, period, levels=levels, level=interval)
    if save:
        fit.save(save)
    if csv:
        results.show_csv(nowcasts, fit)
    else:
        results.show_nowcasts(nowcasts, interval, fit)
