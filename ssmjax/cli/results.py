"""The folder of results that `fit` and `demo` write, and the tables that commands print.

This module imports JAX, so a command imports it only when it runs.
"""

import os
import tempfile
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ssmjax import report
from ssmjax.cli.wording import advice
from ssmjax.data import Panel
from ssmjax.data.files import csv_text, write_csv
from ssmjax.data.text import listing
from ssmjax.errors import InputError
from ssmjax.models import Fit, Nowcaster
from ssmjax.models.api import Model, factor_model, prepared, settings_for
from ssmjax.models.fitting.single import estimate
from ssmjax.models.inference.units import Units
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of, with_recipe
from ssmjax.models.state.saving import FILE_NAME
from ssmjax.models.state.settings import Settings
from ssmjax.report import tables
from ssmjax.report.words import SIMULATED, is_simulated
from ssmjax.runtime.threads import one_blas_thread
from ssmjax.weekly.folder import locked, transaction
from ssmjax.weekly.history import FOLDER, PAGE, TABLE, WORKBOOK, Subject, Vintage, set_aside
from ssmjax.weekly.round import started

REPORT, RECIPE = "report.html", "recipe.csv"
FILES = (FILE_NAME, "monthly_levels.csv", "gdp.csv", "nowcast.csv", "factors.csv", RECIPE, REPORT)
PANEL_FILES = ("series.csv", "monthly.csv", "quarterly.csv", "annual.csv")
MONTHS_SHOWN = 6
MOST_DECISIONS = 30  # that are each printed with their reason
WIDTH = 96  # of a printed paragraph


def fitted(model: Model | Nowcaster, panel: Panel, bands: bool = True, **options: Any) -> Fit:
    """The factor model's fit, while what the results need compiles and loads in the background.

    Draws are for the months' ``bands``, and for the weights of GDP's two sides.
    """

    def use(fit: Fit) -> None:
        queries = queries_of(fit)
        two_sides = any(len(area.signs) > 1 for area in queries.months.areas.values())
        if two_sides or (bands and tables.disaggregated(fit)):
            queries.posterior.warm_up(draws=True)
        if bands:
            import_module("ssmjax.report.fit_page")

    recipe, seen = prepared(model, panel)
    settings = settings_for(model, seen, Settings.checked(**options))
    return with_recipe(estimate(factor_model(model, panel), seen, settings, use=use), recipe, panel)


def supervised(fit: Fit, names: Sequence[str] = ()) -> Fit:
    """The ``Nowcaster`` around a factor model's fit, for these series and each area's GDP."""
    targets = [*names, *tables.gdp_areas(fit)] if names else None
    prepare = queries_of(fit).record.recipe is not None
    return NowcasterFit(Nowcaster(fit.model, targets, prepare=prepare), fit)


def use_one_blas_thread() -> None:
    """Until the running command ends."""
    click.get_current_context().with_resource(one_blas_thread())


def say(text: str) -> None:
    """Progress, on standard error."""
    click.echo(text, err=True)


def check_folder(out: Path, inputs: Iterable[str] = (), *, recipe: bool = False) -> None:
    """Fail now, and not after a long fit, if the results cannot go here. Nothing is left behind.

    With `recipe`, the folder's own may be an input: what replaces it states all that it does.
    """
    sources = {Path(path).expanduser().resolve() for path in inputs}
    files = (*FILES, TABLE, PAGE, WORKBOOK)
    targets = {out.resolve(), *((out / name).resolve() for name in files)}
    targets -= {(out / RECIPE).resolve()} if recipe else set()
    if sources & targets or any((out / name).exists() for name in PANEL_FILES):
        raise InputError(
            f"{out} holds data, which the results could overwrite. Give --out another folder."
        )
    for name in files:
        if (out / name).is_dir():
            raise InputError(f"{out / name} is a folder. Move it, or give --out another folder.")
    nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {out} ({error.strerror}). Give --out a folder that can be written."
        ) from error


def write(
    fit: Fit,
    out: Path,
    subject: Subject,
    vintage: Vintage | None = None,
    *,
    mark: str = "",
    page: bool = True,
) -> pd.DataFrame:
    """Write the files that apply, once all are complete, and return the nowcasts.

    With its `vintage`, the fit starts a history. `mark` is that of `stage`, and `page` asks for
    the report.
    """
    earlier_results = (out / FILE_NAME).exists()
    with locked(out, say) if earlier_results else nullcontext():
        moves = set_aside(out) if earlier_results or vintage else {}
        # What is left of an earlier fit would pass for a result of this one.
        moves = moves | {name: None for name in FILES if earlier_results and name not in moves}
        with transaction(out, moves) as staged, queries_of(fit).posterior.keeping_filter():
            if vintage is None:
                fit.save(staged / FILE_NAME)
            else:
                started(out, fit, subject, vintage).write(staged)
            nowcasts = stage(fit, staged, subject, mark)
            describe(fit, staged, subject, vintage, nowcasts if page else None)
            written = [name for name in (*FILES, TABLE) if (staged / name).exists()]
    if moved := moves.get(TABLE) or moves.get(FOLDER):
        say(
            f"The earlier history is now in {out / Path(moved).parent}. To estimate again and go "
            "on with a history, use ssmjax update --refit."
        )
    say(f"Written to {out}: {', '.join(written)}")
    return nowcasts


def stage(fit: Fit, staged: Path, subject: Subject, mark: str = "") -> pd.DataFrame:
    """Write the tables that follow the data, for a transaction, and return the nowcasts.

    `mark` is added to the first heading of each.
    """
    units = Units.checked(subject.units, False)
    others = [name for name in tables.main_series(fit) if name not in subject.series]
    with queries_of(fit).posterior.keeping_filter():
        nowcasts = tables.nowcasts(fit, subject.series, units=units)
        nowcasts = pd.concat([nowcasts, tables.nowcasts(fit, others)]) if others else nowcasts
    frames = {"nowcast.csv": nowcasts, "factors.csv": fit.factors}
    if tables.disaggregated(fit):
        frames["monthly_levels.csv"] = fit.monthly_levels()
    if tables.gdp_areas(fit):
        frames["gdp.csv"] = fit.gdp()
    for name, frame in frames.items():
        first, *rest = frame.index.names
        write_csv(frame.rename_axis([f"{first}{mark}", *rest]), staged / name)
    return nowcasts


def describe(
    fit: Fit, staged: Path, subject: Subject, vintage: Vintage | None, nowcasts: pd.DataFrame | None
) -> None:
    """Write what belongs to an estimation: any recipe and, given its nowcasts, the report."""
    if queries_of(fit).record.recipe is not None:
        write_csv(fit.recipe, staged / RECIPE)
    if nowcasts is not None:
        units, day = Units.checked(subject.units, False), vintage.day if vintage else None
        series = subject.series[0]
        report.write_fit_report(fit, staged / REPORT, series, nowcasts, units, day, advice)


def say_decisions(fit: Fit, ending: str) -> None:
    """What tests decided and why. Of many series, only what was decided."""
    if (rows := tables.decisions(fit)).empty:
        return
    if len(rows) > MOST_DECISIONS:
        groups = rows.groupby("treatment", sort=False).groups.items()
        lines = [f"{treatment} ({len(names)}): {listing(names, 5)}" for treatment, names in groups]
    else:
        names, treatments = (max(map(len, cells)) for cells in (rows.index, rows["treatment"]))
        lines = [
            f"{n:{names}}  {t:{treatments}}  {why}".rstrip() for n, t, why in rows.itertuples()
        ]
    say("\n  ".join(["What the model sees, as decided by tests:", *lines]) + f"\n{ending}")


def show_outcome(fit: Fit, nowcasts: pd.DataFrame, names: list[str]) -> None:
    """End a fit with monthly GDP and the nowcasts of these series."""
    target = names[0]
    if tables.gdp_areas(fit):
        recent = tables.monthly_gdp(fit, MONTHS_SHOWN)
        for kind, heading in ("level", "Monthly GDP"), ("growth", "Monthly GDP, % on the month"):
            show(heading, tables.by_column(recent[kind]).rename_axis(columns=None), fit)
    elif target in tables.disaggregated(fit):
        levels = fit.monthly_levels()[[target]].iloc[-MONTHS_SHOWN:]
        show("Monthly levels", tables.by_column(levels), fit)
    show_nowcasts(nowcasts.loc[names], tables.LEVEL, fit)


def show_nowcasts(nowcasts: pd.DataFrame, level: float, fit: Fit, title: str = "Nowcast") -> None:
    text = tables.by_row(tables.growth_in_words(nowcasts))
    show(f"{title}, with {100 * level:g}% interval", text, fit)


def show(heading: str, text: pd.DataFrame, fit: Fit) -> None:
    """Print a table whose cells are already text."""
    mark = " (simulated data)" * is_simulated(fit.panel.series)
    click.echo(f"{heading}{mark}\n{text.reset_index().to_string(index=False)}\n")


def show_paragraph(text: str) -> None:
    click.echo(textwrap.fill(text.replace("−", "-"), WIDTH, break_on_hyphens=False) + "\n")


def show_csv(frame: pd.DataFrame, fit: Fit, *, index: bool = True) -> None:
    if is_simulated(fit.panel.series):
        say(SIMULATED)
    click.echo(csv_text(frame, index=index).encode(), nl=False)
