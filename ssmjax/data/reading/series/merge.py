"""From the columns of any number of sheets to one series for each name, at its own frequency."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ssmjax.data.dates import ADJECTIVES, DAYS, MONTHS, day_spacing, frequency_of, spacing
from ssmjax.data.frames import place
from ssmjax.data.parts import DATA
from ssmjax.data.reading.columns.extraction import Column
from ssmjax.data.reading.sheets.sheet import warn
from ssmjax.data.text import quote
from ssmjax.errors import InputError

ByFrequency = dict[str, dict[str, pd.Series]]


def merge_columns(columns: list[Column], stated: Mapping[str, str]) -> ByFrequency:
    """One series for each name, at its `stated` frequency or else the one that its dates show.

    A daily or weekly series may have months of its own too.
    """
    by_name: dict[str, list[Column]] = {}
    for column in columns:
        by_name.setdefault(column.name, []).append(column)
    merged: ByFrequency = {frequency: {} for frequency in (DATA | DAYS).values()}
    for name, parts in by_name.items():
        own = stated.get(name, "")
        days, rest = _days_and_rest(parts, own)
        if days:
            whole = Column.joined(days)
            frequency = _day_frequency(whole, own)
            merged[frequency][name] = place(
                name, whole.dates.days, whole.values, frequency, whole.where
            )
        if rest:
            series = _series(Column.joined(rest), "M" if days else own * (own in MONTHS))
            merged[frequency_of(series.index)][name] = series
    return merged


def _days_and_rest(parts: list[Column], stated: str) -> tuple[list[Column], list[Column]]:
    """The parts of a series that are daily or weekly, and the others."""
    if stated in ("Q", "A"):
        return [], parts
    dated = [part for part in parts if part.dates.is_day[~np.isnan(part.values)].all()]
    if any(_day_frequency(part, "") for part in dated):
        # A day or two more may be a file of their own.
        dated = [part for part in dated if _day_frequency(part, "") or part.dates.days.size < 3]
    if not dated or not _day_frequency(Column.joined(dated), stated):
        return [], parts
    return dated, [part for part in parts if not any(part is own for own in dated)]


def _day_frequency(column: Column, stated: str) -> str:
    """The "D" or "W" that is stated for a column, or that its values show. Otherwise ""."""
    for frequency in (stated, column.settings.get("frequency", "")):
        if frequency in DAYS.values():
            return frequency
    return day_spacing(column.dates.days[~np.isnan(column.values)])


def _series(column: Column, stated: str) -> pd.Series:
    name, values, where = column.name, column.values, column.where
    months, kinds = column.dates.months, column.dates.kinds
    observed = ~np.isnan(values)
    if not stated and column.settings.get("frequency") in MONTHS:
        stated = column.settings["frequency"]
    kept = _one_kind(name, months, kinds, observed, stated, where)
    rows = _frequency(months[kept], kinds[kept])
    frequency = stated or _slowest(rows, spacing(months[kept & observed]))
    for i in np.flatnonzero(kept & observed & (_lengths(kinds) > MONTHS[frequency]))[:1]:
        raise InputError(
            f"{where(i)}: the series table calls {quote(name)} {ADJECTIVES[frequency]}, but its "
            f"dates are {ADJECTIVES[kinds[i]]}. Correct its frequency."
        )
    if frequency != rows:  # the empty rows of a faster sheet say nothing of this series' span
        kept &= observed
    own = np.flatnonzero(kept)
    series = place(name, months[own], values[own], frequency, lambda i: where(own[i]))
    if not stated and frequency == "M" and _is_repeated_quarterly(series):
        warn(
            f"Series {quote(name)} has the same value in all months of each quarter. If it is "
            "quarterly, give it the frequency Q in the series table."
        )
    return series


def _lengths(kinds: np.ndarray) -> np.ndarray:
    return np.select([kinds == kind for kind in MONTHS], list(MONTHS.values()))


def _slowest(*frequencies: str) -> str:
    return max(frequencies, key=MONTHS.__getitem__)


def _frequency(months: np.ndarray, kinds: np.ndarray) -> str:
    return _slowest(spacing(months), *map(str, np.unique(kinds)))


def _one_kind(
    name: str,
    months: np.ndarray,
    kinds: np.ndarray,
    observed: np.ndarray,
    stated: str,
    where: Callable[[int], str],
) -> np.ndarray:
    """The rows to keep where a file lists years, quarters and months under each other."""
    present = [kind for kind in MONTHS if kind in (kinds[observed] if observed.any() else kinds)]
    kind = stated if stated in present or not present else present[0]
    kept = kinds == kind
    for other in present:
        stray = (kinds == other) & observed
        if other == kind or not stray.any():
            continue
        length = max(MONTHS[other], MONTHS[kind])
        is_finer = MONTHS[other] < MONTHS[kind]
        if not np.isin(months[stray] // length, months[kept & observed] // length).any():
            if is_finer or MONTHS[spacing(months[kept | stray])] >= length:
                kept |= stray  # the same quarters or years, spelt in two ways
                continue
            raise InputError(
                f"{where(int(stray.argmax()))}: series {quote(name)} has both {ADJECTIVES[kind]} "
                f"and {ADJECTIVES[other]} dates. Correct the date, or make two series of it."
            )
        if not stated:
            warn(
                f"{where(int(stray.argmax()))}: the {ADJECTIVES[other]} values of {quote(name)} "
                f"are left out, since it has {ADJECTIVES[kind]} ones."
            )
    return kept


def _is_repeated_quarterly(series: pd.Series) -> bool:
    values = series.to_numpy()
    observed = ~np.isnan(values)
    changes = np.diff(values[observed]) != 0
    is_new_quarter = np.diff(series.index.asi8[observed] // 3) != 0
    if (~is_new_quarter).sum() < 12:
        return False
    return not changes[~is_new_quarter].any() and changes[is_new_quarter].mean() > 0.75
