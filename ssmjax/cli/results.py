"""The folder of results that `fit` and `demo` write, and the tables that commands print.

This module imports JAX, so a command imports it only when it runs.
"""

import os
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ssmjax import report
from ssmjax.data import Panel, read_panel
from ssmjax.data.files import atomic_path, csv_text, write_csv
from ssmjax.errors import InputError
from ssmjax.models import Fit, Nowcaster, load
from ssmjax.models.api import Model
from ssmjax.models.fitting.single import estimate
from ssmjax.models.nowcaster.fit import NowcasterFit
from ssmjax.models.results.fit import queries_of, with_panel
from ssmjax.models.state.saving import FILE_NAME
from ssmjax.models.state.settings import Settings
from ssmjax.report import tables
from ssmjax.report.words import SIMULATED, is_simulated
from ssmjax.runtime.threads import one_blas_thread

FILES = (FILE_NAME, "monthly_levels.csv", "gdp.csv", "nowcast.csv", "factors.csv", "report.html")
PANEL_FILES = ("series.csv", "monthly.csv", "quarterly.csv", "annual.csv")
MONTHS_SHOWN = 6


def fitted(model: Model, panel: Panel, bands: bool = True, **options: Any) -> Fit:
    """``model.fit``, while what the results need compiles and loads in the background.

    Draws are for the months' ``bands``, and for the weights of GDP's two sides.
    """

    def use(fit: Fit) -> None:
        queries = queries_of(fit)
        two_sides = any(len(area.signs) > 1 for area in queries.months.areas.values())
        if np.isfinite(fit.loglikelihood) and (two_sides or (bands and tables.disaggregated(fit))):
            next(queries.posterior.draws(1, seed=0))
            import_module("scipy.signal")
        if bands:
            import_module("ssmjax.report.fit_page")

    return estimate(model, panel, Settings.checked(**options), use=use)


def supervised(fit: Fit, target: str | None = None) -> Fit:
    """The ``Nowcaster`` around a factor model's fit, for this target and each area's GDP."""
    targets = None if target is None else [target, *tables.gdp_areas(fit)]
    return NowcasterFit(Nowcaster(fit.model, targets), fit)


def use_one_blas_thread() -> None:
    """Until the running command ends."""
    click.get_current_context().with_resource(one_blas_thread())


def say(text: str) -> None:
    """Progress, on standard error."""
    click.echo(text, err=True)


def open_fit(saved: str, paths: tuple[str, ...], as_of: str | None) -> tuple[Fit, Panel]:
    """A saved fit, and the data in `paths` (or its own) under its series table."""
    fit = load(saved)
    panel = with_panel(fit, read_panel(paths)).panel if paths else fit.panel
    return fit, panel.as_of(as_of) if as_of else panel


def check_folder(out: Path, inputs: Iterable[str] = ()) -> None:
    """Fail now, and not after a long fit, if the results cannot go here. Nothing is left behind."""
    sources = {Path(path).expanduser().resolve() for path in inputs}
    targets = {out.resolve(), *((out / name).resolve() for name in FILES)}
    if sources & targets or any((out / name).exists() for name in PANEL_FILES):
        raise InputError(
            f"{out} holds data, which the results could overwrite. Give --out another folder."
        )
    for name in FILES:
        if (out / name).is_dir():
            raise InputError(f"{out / name} is a folder. Move it, or give --out another folder.")
    nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {out} ({error.strerror}). Give --out a folder that can be written."
        ) from error


def write(fit: Fit, out: Path, target: str, *, mark: str = "", page: bool = True) -> pd.DataFrame:
    """Write the files that apply, once all are complete, and return the nowcasts.

    `mark` is added to the first heading of each table, and `page` asks for the report.
    """
    nowcasts = tables.nowcasts(fit, [target, *tables.main_series(fit)])
    frames = {"nowcast.csv": nowcasts, "factors.csv": fit.factors}
    if tables.disaggregated(fit):
        frames["monthly_levels.csv"] = fit.monthly_levels()
    if tables.gdp_areas(fit):
        frames["gdp.csv"] = fit.gdp()
    earlier_results = (out / FILE_NAME).exists()
    with ExitStack() as stack:
        folder = out if out.exists() else stack.enter_context(atomic_path(out))

        def staged(name: str) -> Path:
            return stack.enter_context(atomic_path(folder / name))

        fit.save(staged(FILE_NAME))
        for name, frame in frames.items():
            first, *others = frame.index.names
            write_csv(frame.rename_axis([f"{first}{mark}", *others]), staged(name))
        if page:
            report.write_fit_report(fit, staged("report.html"), target, nowcasts)
    written = [name for name in FILES if name in (FILE_NAME, *frames, "report.html" * page)]
    for name in set(FILES) - set(written) if earlier_results else ():
        (out / name).unlink(missing_ok=True)  # it would pass for a result of this fit
    say(f"Written to {out}: {', '.join(written)}")
    return nowcasts


def show_outcome(fit: Fit, nowcasts: pd.DataFrame, target: str) -> None:
    """End a fit with monthly GDP and the nowcast."""
    if tables.gdp_areas(fit):
        recent = tables.monthly_gdp(fit, MONTHS_SHOWN)
        for kind, heading in ("level", "Monthly GDP"), ("growth", "Monthly GDP, % on the month"):
            show(heading, tables.by_column(recent[kind]).rename_axis(columns=None), fit)
    elif target in tables.disaggregated(fit):
        levels = fit.monthly_levels()[[target]].iloc[-MONTHS_SHOWN:]
        show("Monthly levels", tables.by_column(levels), fit)
    names = dict.fromkeys([target, *tables.gdp_areas(fit)])
    show_nowcasts(nowcasts.loc[list(names)], tables.LEVEL, fit)


def show_nowcasts(nowcasts: pd.DataFrame, level: float, fit: Fit) -> None:
    show(f"Nowcast, with {100 * level:g}% interval", tables.by_row(nowcasts), fit)


def show(heading: str, text: pd.DataFrame, fit: Fit) -> None:
    """Print a table whose cells are already text."""
    mark = " (simulated data)" * is_simulated(fit.panel.series)
    click.echo(f"{heading}{mark}\n{text.reset_index().to_string(index=False)}\n")


def show_csv(frame: pd.DataFrame, fit: Fit, *, index: bool = True) -> None:
    if is_simulated(fit.panel.series):
        say(SIMULATED)
    click.echo(csv_text(frame, index=index).encode(), nl=False)
