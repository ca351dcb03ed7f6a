"""`ssmjax update`: the weekly round."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ssmjax.cli.options import day_option, series_option, table_option, units_option
from ssmjax.cli.reading import reading_options
from ssmjax.cli.wording import Command, advice
from ssmjax.runtime.cache import use_compilation_cache

if TYPE_CHECKING:
    from ssmjax.weekly.briefing.contents import Briefing


@click.command(cls=Command)
@click.argument("out", metavar="DIR")
@click.argument("paths", nargs=-1, required=True, metavar="PANEL...")
@day_option
@click.option("--refit", is_flag=True, help="Estimate again, and show that change by itself.")
@series_option("as last time, or the fit's targets")
@units_option
@click.option(
    "--by",
    metavar="COLUMN",
    help="The column of the series table that groups the news. [default: group, or its like]",
)
@table_option
@reading_options
def command(
    out: str,
    paths: tuple[str, ...],
    as_of: str | None,
    refit: bool,
    names: tuple[str, ...],
    units: str | None,
    by: str | None,
    table: str | None,
    reading: dict[str, Any],
) -> None:
    """Take new data into a folder of results, and write the briefing.

    DIR is the folder that `ssmjax fit` wrote. It gets a vintage more in history.csv, and a new
    briefing.html and briefing.xlsx. --series, --units and --by hold for later updates too.
    """
    from dataclasses import replace

    from ssmjax.checks import check_choice
    from ssmjax.cli import inputs, results
    from ssmjax.errors import InputError
    from ssmjax.models.state.saving import FILE_NAME
    from ssmjax.weekly import folder as shared
    from ssmjax.weekly import round as weekly
    from ssmjax.weekly.briefing.contents import Briefing
    from ssmjax.weekly.history import INDEX, PAGE, TABLE, WORKBOOK

    folder = Path(out).expanduser()
    if not any((folder / name).exists() for name in (FILE_NAME, INDEX, shared.PENDING)):
        raise InputError(
            f"{folder} is not a folder of results. Give the one that ssmjax fit --out wrote."
        )
    results.check_folder(folder, [*paths, *filter(None, [table])], recipe=True)
    use_compilation_cache()
    results.use_one_blas_thread()
    panel, vintage = inputs.dated_panel(paths, as_of, table, reading)
    if not vintage.dated:
        click.echo(
            f"The data are taken to be today's, {vintage.day}. --as-of gives another day.", err=True
        )
    with shared.locked(folder, results.say):
        history = weekly.opened(folder)
        earlier = history.subject
        given: dict[str, Any] = {"series": list(dict.fromkeys(names)), "units": units, "by": by}
        subject = replace(earlier, **{key: value for key, value in given.items() if value})
        weekly.restate(history, subject, results.say)
        weekly.advance(history, panel, replace(vintage, refit=refit), results.say, bool(table))
        briefing = Briefing(history)
        if refit and history.changed:
            results.say_decisions(briefing.fit, f"They are kept in {folder / results.RECIPE}.")
        if by is not None:
            check_choice("--by", by, ["series", *briefing.table.columns])
        whole = all((folder / name).exists() for name in (TABLE, PAGE, WORKBOOK))
        if history.changed or subject != earlier or not whole:
            _write(briefing, folder)
        _show(briefing)


def _write(briefing: "Briefing", folder: Path) -> None:
    """The history, the briefing, and the fit's tables on the latest data, all at once."""
    from ssmjax.cli import results
    from ssmjax.weekly.briefing.page import write_page
    from ssmjax.weekly.briefing.workbook import write_workbook
    from ssmjax.weekly.folder import transaction
    from ssmjax.weekly.history import PAGE, TABLE, WORKBOOK

    history, fit = briefing.history, briefing.fit
    with transaction(folder, history.obsolete()) as staged:
        history.write(staged)
        if history.changed:
            nowcasts = results.stage(fit, staged, history.subject)
            if briefing.vintage.refit:
                shown = nowcasts if (folder / results.REPORT).exists() else None
                results.describe(fit, staged, history.subject, briefing.vintage, shown)
        write_page(briefing, staged / PAGE, list(map(advice, fit.notes)))
        write_workbook(briefing, staged / WORKBOOK)
    results.say(f"Written to {folder}: {TABLE}, {PAGE}, {WORKBOOK}")


def _show(briefing: "Briefing") -> None:
    import pandas as pd

    from ssmjax.cli import results
    from ssmjax.report import words
    from ssmjax.weekly.briefing.sentences import Writer
    from ssmjax.weekly.history import STEPS

    writer, rows = Writer(briefing), briefing.rows.loc[briefing.periods]
    click.echo(f"{briefing.name(briefing.series)}, {words.date(pd.Timestamp(briefing.day))}\n")
    for paragraph in filter(None, [writer.turbulence(), *writer.summary(), writer.coming()]):
        results.show_paragraph(paragraph)
    steps = STEPS[: 3 + briefing.vintage.refit] if briefing.since else []
    text = rows[[*steps, "mean", "lower", "upper"]].map(words.number, places=writer.places)
    results.show(f"Nowcast ({briefing.measured}), with {words.INTERVAL}", text, briefing.fit)
