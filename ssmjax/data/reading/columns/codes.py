"""Codes for a missing value, such as 99999 and -999: those that the user names, or a guess.

A guess is never silent. It takes a code for missing only where no series would jump so far.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssmjax.data.reading.columns.extraction import Column
from ssmjax.data.reading.sheets.sheet import Options, Sheet, warn
from ssmjax.data.text import fold, listing, quote

_NINES = [f"{'9' * whole}.{'9' * part}" for whole in range(3, 16) for part in range(5)]
_SIZES = [*_NINES, *(digit * count for digit in "78" for count in range(4, 10)), "1e30", "1e99"]
_FALLS = [-99.0, -99.9, -99.99]  # may be true percentages, so they are only pointed out
_CODES = np.unique([*(float(sign + size) for size in _SIZES for sign in "+-"), *_FALLS, -888, -777])
_JUMP = 5  # times a series' largest step
_FEWEST = 5  # values that show how a series moves


def without_words(sheet: Sheet, options: Options) -> Sheet:
    """The sheet without the words that the user named as codes."""
    if not (words := {fold(code) for code in options.codes if isinstance(code, str)}):
        return sheet
    which, distinct = pd.factorize(sheet.cells.ravel(), use_na_sentinel=False)
    is_code = np.array([isinstance(cell, str) and fold(cell) in words for cell in distinct], bool)
    return replace(
        sheet, cells=np.where(is_code[which].reshape(sheet.cells.shape), "", sheet.cells)
    )


def without_codes(columns: list[Column], options: Options) -> list[Column]:
    """One sheet's series, with no value where they had a code."""
    if options.missing is not None:
        named = [code for code in options.codes if not isinstance(code, str)]
        return [_emptied(column, np.isin(column.values, named)) for column in columns]
    suspects = {i: own for i, c in enumerate(columns) if (own := _Suspects(c)).rows.size}
    in_use = {code for own in suspects.values() for code in own.codes[own.is_certain].tolist()}
    columns, emptied, kept = list(columns), [], []
    for i, own in suspects.items():
        is_in_use = np.isin(own.codes, list(in_use))
        is_missing = own.is_odd & is_in_use & (not options.is_verbatim)
        emptied += [(columns[i], row) for row in own.rows[is_missing]]
        is_doubtful = own.is_doubtful | is_in_use
        kept += [(columns[i], row) for row in own.rows[is_doubtful & ~is_missing]]
        columns[i] = _emptied(columns[i], own.rows[is_missing])
    if emptied:
        warn(
            f"{_found(emptied, 'as a code for a missing value')}, being far from the values around "
            "it. If it is a true value, give missing=[] (--missing none), or name the right codes."
        )
    if kept:
        warn(
            f"{_found(kept, 'as a number')}. If it marks a missing value, name it with `missing` "
            "(--missing)."
        )
    return columns


class _Suspects:
    """The rows of a series that hold a usual code, and whether each is out of line."""

    def __init__(self, column: Column) -> None:
        values, days = column.values, column.dates.days
        is_code = _CODES[np.minimum(np.searchsorted(_CODES, values), len(_CODES) - 1)] == values
        self.rows = np.flatnonzero(is_code)
        if not self.rows.size:
            return
        self.codes = values[self.rows]
        others = np.flatnonzero(~is_code & ~np.isnan(values))
        others = others[np.argsort(days[others], kind="stable")]
        self.is_odd = np.ones(len(self.rows), dtype=bool)
        if others.size:
            around = np.interp(days[self.rows], days[others], values[others])
            step = np.abs(np.diff(values[others])).max(initial=0)
            least = np.abs(around) * (0.05 if others.size >= _FEWEST else 1)
            self.is_odd = np.abs(self.codes - around) > _JUMP * np.maximum(step, least)
        self.is_certain = self.is_odd & (others.size >= _FEWEST) & ~np.isin(self.codes, _FALLS)
        # A code that lies among the true values shows only by coming more often than any of them.
        most = np.unique(values[others], return_counts=True)[1].max(initial=1)
        _, which, counts = np.unique(self.codes, return_inverse=True, return_counts=True)
        is_far_below = self.codes < min(10 * values[others].min(initial=0), -100)
        self.is_doubtful = (counts[which] > 2 * most) | is_far_below
        self.is_doubtful |= self.is_odd & bool(others.size)


def _emptied(column: Column, rows: np.ndarray) -> Column:
    values = column.values.copy()
    values[rows] = np.nan
    return replace(column, values=values)


def _found(cells: list[tuple[Column, int]], meaning: str) -> str:
    codes = " or ".join(dict.fromkeys(f"{column.values[row]:.15g}" for column, row in cells))
    names = listing(dict.fromkeys(quote(column.name) for column, _ in cells), 4)
    count = f"{len(cells)} times " if len(cells) > 1 else ""
    return f"{cells[0][0].where(cells[0][1])}: {codes} is read {meaning} {count}in {names}"
