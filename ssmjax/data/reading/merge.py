"""From the columns of any number of sheets to one series for each name, at its own frequency."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ssmjax.data.dates import ADJECTIVES, MONTHS, spacing
from ssmjax.data.frames import place
from ssmjax.data.reading.columns import Column
from ssmjax.data.reading.sheet import warn
from ssmjax.data.text import quote
from ssmjax.errors import InputError


def merge_columns(columns: list[Column], stated: Mapping[str, str]) -> dict[str, pd.Series]:
    """One series for each name, at its `stated` frequency or else the one that its dates show."""
    by_name: dict[str, list[Column]] = {}
    for column in columns:
        by_name.setdefault(column.name, []).append(column)
    return {name: _series(name, parts, stated.get(name, "")) for name, parts in by_name.items()}


def _series(name: str, parts: list[Column], stated: str) -> pd.Series:
    months = np.concatenate([part.dates.months for part in parts])
    kinds = np.concatenate([part.dates.kinds for part in parts])
    values = np.concatenate([part.values for part in parts])

    def where(i: int) -> str:
        for part in parts:
            if i < len(part.values):
                break
            i -= len(part.values)
        return part.where(i)

    observed = ~np.isnan(values)
    stated = stated or parts[0].settings.get("frequency", "")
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
