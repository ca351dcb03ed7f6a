"""Taking a new vintage into a history: where it belongs, and what has to be worked out for it."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from ssmjax.data import Panel
from ssmjax.data.text import listing
from ssmjax.errors import InputError
from ssmjax.models import Fit, load
from ssmjax.models.results.fit import queries_of, with_panel
from ssmjax.models.state.saving import FILE_NAME
from ssmjax.models.state.settings import METHODS, Settings
from ssmjax.report import tables
from ssmjax.weekly import calendar
from ssmjax.weekly.account import account, completed
from ssmjax.weekly.history import TABLE, History, Subject, Vintage

Say = Callable[[str], None]


def started(folder: Path, fit: Fit, subject: Subject, vintage: Vintage) -> History:
    """A history whose only vintage is the fit's own."""
    history = History(folder, replace(subject, timed=calendar.timed(fit.panel)))
    _record(history, vintage, fit)
    return history


def opened(folder: Path) -> History:
    """The folder's history. If it has only a fit, one that starts when that was saved."""
    if (history := History.read(folder)) is not None:
        return history
    if (folder / TABLE).exists():
        raise InputError(
            f"{folder / TABLE} is not one that ssmjax keeps, and would be overwritten. Move it."
        )
    fit, saved = load(folder), date.fromtimestamp((folder / FILE_NAME).stat().st_mtime)
    return started(folder, fit, Subject(tables.targets(fit)), Vintage(saved.isoformat(), False))


def restate(history: History, subject: Subject, say: Say) -> None:
    """Follow other series or units, from the first vintage on."""
    earlier, history.subject = history.subject, subject
    if (earlier.series, earlier.units) != (subject.series, subject.units):
        if len(history.days) > 1:
            say(f"Restating the history's {len(history.days)} vintages.")
        for day in history.days:
            _record(history, history.vintages[day], history.fit(day))


def advance(history: History, panel: Panel, new: Vintage, say: Say, own_table: bool) -> None:
    """Put the panel into the history as the vintage ``new``, unless that would add nothing.

    With ``own_table``, a refit takes the panel's series table in place of the fit's.
    """
    last = history.days[-1]
    replaced = not history.is_saved_fit(last)  # by a fit that was made elsewhere
    latest = max((day for day in history.days if day <= new.day), default=history.days[0])
    current = load(history.folder) if replaced else history.fit(latest)
    panel = panel.since(history.subject.since) if history.subject.since else panel
    own_table = own_table and new.refit
    data = with_panel(current, completed(panel, current.panel) if own_table else panel).panel
    _redate_start(history, data, new, say)
    last = history.days[-1]

    if not replaced and data == current.panel and (new.day in history.vintages or not new.dated):
        estimated = not queries_of(current).record.applied
        if not new.refit or (estimated and (not own_table or panel == data)):
            ending = " Nothing has changed." * (not history.changed)
            known = new.day if new.day in history.vintages else latest
            return say(f"The vintage of {known} has these data already.{ending}")
    _check_place(history, new, replaced)
    earlier = max(day for day in history.days if day < new.day)
    _check_newer(history.fit(earlier).panel, data, earlier, say)
    if new.day < last:
        say(f"The history runs to {last}. The vintage of {new.day} is put in its place, before it.")
    elif new.day == last:
        say(f"This replaces the earlier vintage of {last}.")
    if replaced:
        say(f"{FILE_NAME} has been replaced since {last}. Its estimates count as a refit.")

    fit = current.apply(data)
    if new.refit:
        say(f"Fitting {fit.model}")
        fit = _estimated_again(fit, panel if own_table else data)
    if replaced or own_table:
        timed = calendar.timed(panel if own_table else current.panel)
        history.subject = replace(history.subject, timed=timed)
    refit = new.refit or replaced or (new.day == last and history.vintages[last].refit)
    _record(history, replace(new, refit=refit), fit)
    for following in [day for day in history.days if day > new.day][:1]:
        _record(history, history.vintages[following], history.fit(following))


def _record(history: History, vintage: Vintage, fit: Fit) -> None:
    earlier = [day for day in history.days if day < vintage.day]
    before = (history.vintages[earlier[-1]], history.fit(earlier[-1])) if earlier else None
    vintage, changes = account(history.subject, vintage, fit, before)
    history.put(vintage, fit, changes)


def _redate_start(history: History, data: Panel, new: Vintage, say: Say) -> None:
    """A fit whose day nobody gave makes way for data that are newer than its own."""
    first = history.vintages[history.days[0]]
    if first.dated or len(history.days) > 1 or first.day < new.day:
        return
    fit = history.fit(first.day)
    if data == fit.panel:
        moved = Vintage(new.day, new.dated)
    elif _is_older(data, fit.panel):
        return
    else:
        eve = pd.Timestamp(new.day) - pd.Timedelta(days=1)
        moved = Vintage(f"{min(calendar.day_by_delays(fit.panel), eve):%Y-%m-%d}", False)
    if moved.day != first.day:
        say(f"The fit's own data were given no day. They are taken to be of {moved.day}.")
        history.drop(first.day)
        _record(history, moved, fit)


def _check_place(history: History, new: Vintage, replaced: bool) -> None:
    first, last = history.days[0], history.days[-1]
    if new.day <= first:
        raise InputError(
            f"The history starts with the fit's own vintage, of {first}, and this one is of "
            f"{new.day}. Give a later day with --as-of, or start from these data with ssmjax fit."
        )
    if new.day < last and (new.refit or replaced):
        raise InputError(
            f"New estimates cannot start on {new.day}: the vintages up to {last} were worked out "
            f"with the old ones. Give data of {last} or later."
        )
    if new.day < last and new.day in history.vintages:
        raise InputError(
            f"The history has other data for {new.day}, and only its last vintage, of {last}, can "
            "be replaced. Check the day, or give another with --as-of."
        )


def _check_newer(old: Panel, new: Panel, day: str, say: Say) -> None:
    if _is_older(new, old):
        raise InputError(
            f"These data are older than those of {day}: they end sooner in "
            f"{listing(_shorter(new, old))}, and later in no series. Check the file, or give its "
            "day with --as-of."
        )
    if lost := lost_values(old, new):
        say(f"Warning: {lost}")


def lost_values(old: Panel, new: Panel) -> str:
    """What to tell the user if the newer panel has fewer values of a series, or else nothing."""
    lost = [n for n in old.series.index if n in new and new[n].count() < old[n].count()]
    return bool(lost) * (
        f"the newer panel has fewer values of {listing(lost)}. Their loss counts as a revision. "
        "Check that it is the newer, and has the whole history."
    )


def _is_older(one: Panel, other: Panel) -> bool:
    return bool(_shorter(one, other)) and not _shorter(other, one)


def _shorter(one: Panel, other: Panel) -> list[str]:
    own, others = calendar.last_periods(one), calendar.last_periods(other)
    return [name for name in own if name in others and own[name] < others[name]]


def _estimated_again(fit: Fit, panel: Panel) -> Fit:
    """With the options of the first time, and from the start, as a new fit would be."""
    settings = queries_of(fit).record.settings
    stops = {key: getattr(settings, key) for key in ("max_iter", "tol")}
    stops = {k: v for k, v in stops.items() if settings.stop_given or v != getattr(Settings, k)}
    return fit.model.fit(
        panel,
        method=settings.method if settings.method in METHODS else "auto",
        precision=settings.precision,
        **stops,
        exclude=list(settings.exclude) or None,
        outliers=settings.outliers or False,
    )
