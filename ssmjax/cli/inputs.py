"""From a command's paths to a fit, a panel and its day."""

import warnings
from datetime import date
from pathlib import Path
from typing import Any

from ssmjax.cli.results import say
from ssmjax.data import Panel, read_panel, read_vintages
from ssmjax.data.dates import last_day
from ssmjax.data.text import listing
from ssmjax.data.vintages import day_in_name
from ssmjax.errors import DataWarning, InputError
from ssmjax.models import Fit, load
from ssmjax.models.results.fit import with_panel
from ssmjax.weekly.calendar import later_than
from ssmjax.weekly.history import Vintage

Paths = tuple[str, ...]


def open_fit(
    saved: str, paths: Paths, as_of: str | None, table: str | None, reading: dict[str, Any]
) -> tuple[Fit, Panel]:
    """A saved fit, and the data in `paths` (or its own) under its series table."""
    fit = load(saved)
    if not paths:
        return fit, fit.panel.as_of(as_of) if as_of else fit.panel
    if as_of and (real := _real_vintage(paths, as_of, table, reading)) is not None:
        return fit, with_panel(fit, real).panel
    panel = with_panel(fit, read_panel(paths, series=table, **reading)).panel
    return fit, panel.as_of(as_of) if as_of else panel


def dated_panel(
    paths: Paths, as_of: str | None, table: str | None, reading: dict[str, Any]
) -> tuple[Panel, Vintage]:
    """The data and their day: the one that is given, or one in a file's name, or else today."""
    if as_of:
        given = str(last_day(as_of))
        if (panel := _real_vintage(paths, given, table, reading)) is None:
            panel = _cut(read_panel(paths, series=table, **reading), given)
        return panel, Vintage(given, dated=True)
    panel, today = read_panel(paths, series=table, **reading), date.today().isoformat()
    days = [f"{day:%Y-%m-%d}" for path in paths if (day := day_in_name(path)) is not None]
    if days and not later_than(panel, named := min(max(days), today)):
        return panel, Vintage(named, dated=True)
    return panel, Vintage(today, dated=False)


def _cut(panel: Panel, day: str) -> Panel:
    """Delays are rough, so they cut only what cannot be the data of that day."""
    if not (later := later_than(panel, day)):
        return panel
    say(
        f"The data run past {day}, in {listing(later, 3)}. They are cut to what the delays say "
        "was out by then."
    )
    return panel.as_of(day)


def _real_vintage(
    paths: Paths, day: str, table: str | None, reading: dict[str, Any]
) -> Panel | None:
    """The data as they stood on that day, if every file tells when its values were released."""
    if not all(Path(path).expanduser().is_file() for path in paths):
        return None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Left out for having no days", DataWarning)
            vintages = read_vintages(paths, series=table, **reading)
    except (InputError, DataWarning):
        return None
    return vintages.as_of(day) if len(vintages) > 1 else None
