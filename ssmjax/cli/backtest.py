"""`ssmjax backtest`: re-estimate a model on past vintages, and score its forecasts."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ssmjax.cli import fit
from ssmjax.cli.model import ModelCommand, choose_model
from ssmjax.cli.options import series_option, table_option, units_option
from ssmjax.cli.reading import reading_options
from ssmjax.cli.wording import advice
from ssmjax.runtime.cache import use_compilation_cache

if TYPE_CHECKING:
    from ssmjax.realtime import Backtest

SHARED = "out model factors lags plain robust exclude outliers method max_iter precision"
COMPARATORS = ("no change", "historical mean", "ARIMA", "bridge", "factor model", "componentwise")
COUNT: dict[str, Any] = {"type": click.IntRange(1), "metavar": "N"}


@click.command(cls=ModelCommand)
@click.argument("paths", nargs=-1, required=True, metavar="PANEL...")
@series_option("", required=True)
@click.option("--start", metavar="PERIOD", help="The first period to forecast.")
@click.option("--end", metavar="PERIOD", help="The last. [default: the last that is published]")
@click.option(
    "--vintages",
    is_flag=True,
    help="PANEL holds real vintages: a folder of files that are named by their day, a table of "
    "releases, downloads from ALFRED or triangles of revisions.",
)
@click.option(
    "--actual",
    type=click.Choice(["latest", "first"], case_sensitive=False),
    default="latest",
    show_default=True,
    help="With --vintages: the release to score against.",
)
@table_option
@click.option(
    "--horizon",
    "horizons",
    type=int,
    multiple=True,
    default=[0],
    metavar="H",
    help="Periods after the vintage's own; -1 is a backcast. May be repeated. [default: 0]",
)
@click.option(
    "--day",
    "days",
    type=(int, int),
    multiple=True,
    metavar="MONTH DAY",
    help="When in a period to make a vintage. May be repeated. [default: 3 20, for a quarter]",
)
@click.option("--window", **COUNT, help="Months in a rolling window. [default: it expands]")
@click.option(
    "--prepare/--no-prepare",
    default=None,
    help="Adjust, transform and select as the first vintage suggests; or take every series as it "
    "is. [default: each estimation decides what the table leaves open, unless --plain]",
)
@units_option
@click.option(
    "--comparator",
    "comparators",
    type=click.Choice(COMPARATORS, case_sensitive=False),
    multiple=True,
    default=COMPARATORS[:3],
    help="May be repeated. [default: the first three]",
)
@click.option(
    "--indicator",
    "indicators",
    multiple=True,
    metavar="NAME",
    help="Adds the bridge, on these. May be repeated. [default: chosen within each vintage]",
)
@click.option("--reestimate", **COUNT, default=1, help="Estimate only every N-th vintage.")
@click.option("--warm-start", **COUNT, help="Start each estimation from the one N before.")
@click.option("--checkpoint", metavar="DIR", help="Keep finished vintages here, and resume.")
@click.option("--chunk", **COUNT, help="Vintages that a worker steps side by side.")
@click.option("--workers", **COUNT, help="Threads. [default: one for each core]")
@click.option(
    "--distributed",
    is_flag=True,
    help="Share the work with the other tasks of a Slurm or MPI job. The first writes DIR.",
)
@reading_options
def command(
    paths: tuple[str, ...],
    out: str,
    model: str | None,
    factors: int | None,
    lags: int | None,
    plain: bool,
    robust: bool | str,
    names: tuple[str, ...],
    vintages: bool,
    actual: str,
    prepare: bool | None,
    reading: dict[str, Any],
    table: str | None,
    distributed: bool,
    **options: Any,
) -> None:
    """Re-estimate a model on past vintages, and score its forecasts.

    The vintages are made from the publication delays in PANEL's series table, or read with
    --vintages. DIR gets forecasts.csv, comparators.csv, scores.csv, vintages.csv and report.html.
    """
    if actual == "first" and not vintages:
        raise click.UsageError("--actual first needs real --vintages: a panel has one release.")
    if not vintages and options["start"] is None:
        raise click.UsageError("Give --start, the first period to forecast.")

    import jax

    from ssmjax.cli import results
    from ssmjax.data import read_panel, read_vintages
    from ssmjax.models import Nowcaster
    from ssmjax.realtime import backtest

    folder = Path(out).expanduser()
    results.check_folder(folder, [*paths, *filter(None, [table])])
    if distributed:
        _join_cluster()
    use_compilation_cache()
    data = (read_vintages if vintages else read_panel)(paths, series=table, **reading)
    latest = data[max(data)] if isinstance(data, dict) else data
    base = choose_model(latest, model, factors, lags, robust, plain)
    specification = base if plain else Nowcaster(base, names, prepare=prepare is not False)
    results.say(f"{latest}\nBacktesting {specification}")
    given = {name: value for name, value in options.items() if value not in (None, ())}
    given |= {"actual": actual} if actual == "first" else {}
    test = backtest(specification, data, names, prepare=bool(prepare), **given)
    if jax.process_index() == 0:
        for day in sorted(test.fits)[-1:]:
            results.say_decisions(test.fits[day], "These are the last estimation's decisions.")
        results.say(f"Written to {folder}: {', '.join(_write(test, folder))}")
        _show(test)
        if failed := test.forecasts["status"].eq("failed").sum():
            results.say(f"Warning: {failed} of the forecasts failed; forecasts.csv says why.")


command.params += [option for option in fit.command.params if option.name in SHARED.split()]


def _join_cluster() -> None:
    import jax

    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise click.UsageError(
            f"--distributed found no cluster ({error}). Launch the command with srun or mpirun."
        ) from error


def _show(test: "Backtest") -> None:
    """A verdict on each series, and then the scores."""
    from ssmjax.cli import results
    from ssmjax.realtime.result import SHOWN
    from ssmjax.report.tables import growth_units
    from ssmjax.report.verdict import verdict
    from ssmjax.report.words import INTERVAL, LEVEL

    scores = test.scores(level=LEVEL)
    for name in test.forecasts["series"].unique():
        results.show_paragraph(verdict(test, scores, name))
    fits = list(test.fits.values())[-1:]
    if any(
        units == "level" and growth_units(f, n) for n, units in test.units.items() for f in fits
    ):
        results.say("Levels are scored as they were given. To score growth, add --units pct.")
    click.echo(f"{repr(test).splitlines()[0]}. Coverage is that of the {INTERVAL}.")
    click.echo(scores[SHOWN].to_string(float_format="{:.3f}".format, na_rep=""))


def _write(test: "Backtest", out: Path) -> list[str]:
    """Write the files once all are complete, and return their names."""
    from ssmjax import report
    from ssmjax.data.files import atomic_path, write_csv

    frames = {
        "forecasts.csv": test.forecasts,
        "comparators.csv": test.comparators,
        "scores.csv": test.scores().reset_index(),
        "vintages.csv": test.vintages.reset_index(),
    }
    names = [*frames, "report.html"]
    with ExitStack() as stack:
        folder = out if out.exists() else stack.enter_context(atomic_path(out))
        staged = {name: stack.enter_context(atomic_path(folder / name)) for name in names}
        for name, frame in frames.items():
            write_csv(frame, staged[name], index=False)
        report.write_backtest_report(test, staged["report.html"], reword=advice)
    return names
