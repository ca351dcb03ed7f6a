"""Vintages from the histories of their series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS, period_index
from ssmjax.data.frames import place
from ssmjax.data.panel import Panel
from ssmjax.data.reading.revisions.history import History
from ssmjax.data.reading.series.contents import Contents
from ssmjax.data.reading.series.merge import merge_columns
from ssmjax.data.text import fold, listing, quote
from ssmjax.data.vintages.mapping import Vintages
from ssmjax.errors import InputError


def history_vintages(histories: list[History], contents: Contents) -> Vintages:
    """A vintage for each day on which any series came out. `contents` has the table, if any.

    Frequencies are settled once, from all the dates that a series has ever had.
    """
    stated = {} if contents.table is None else contents.table["frequency"].to_dict()
    spellings = {fold(name): name for name in stated}
    parts: dict[str, list[History]] = {}
    for history in histories:
        name = history.column.name
        name = name if name in stated else spellings.get(fold(name), name)
        parts.setdefault(name, []).append(history.named(name))
    contents.settings = {name: own[0].column.settings for name, own in parts.items()}
    contents.check_table()
    used = {name: History.joined(parts[name]) for name in stated or parts}
    for name, history in used.items():
        _check_one_kind(name, history)
    merged = merge_columns([history.ever() for history in used.values()], stated)
    frequencies = {frequency: list(own) for frequency, own in merged.items()}

    def make(day: pd.Timestamp) -> Panel:
        number = pd.Period(day, "D").ordinal
        by_frequency = {
            frequency: {name: _series(used[name], number, frequency) for name in names}
            for frequency, names in frequencies.items()
        }
        return replace(contents, by_frequency=by_frequency).panel()

    days = np.unique(np.concatenate([history.days for history in histories]))
    days = days[days >= min(history.days[0] for history in used.values())]
    return Vintages(period_index(days, "D").to_timestamp(), make)


def _check_one_kind(name: str, history: History) -> None:
    kinds = history.column.dates.kinds
    for i in np.flatnonzero(kinds != kinds[:1])[:1]:
        places = listing(map(history.column.where, (0, i)))
        raise InputError(
            f"Series {quote(name)} has dates of two frequencies ({places}). Write them all alike, "
            "or make two series of it."
        )


def _series(history: History, day: int, frequency: str) -> pd.Series:
    column = history.on(day)
    dates = column.dates.months if frequency in MONTHS else column.dates.days
    return place(column.name, dates, column.values, frequency, column.where)
