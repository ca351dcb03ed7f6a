"""A file for each indicator, all with the same columns, such as countries.

One name in several files is one series, unless the files share most of their names and the values
under them have nothing to do with each other, at whichever frequencies they come.
"""

import re
from collections.abc import Container
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd

from ssmjax.data.dates import DAYS, MONTHS, spacing
from ssmjax.data.parts import DATA
from ssmjax.data.reading.columns.extraction import Column, Table
from ssmjax.data.reading.sheets.containers import stem
from ssmjax.data.reading.sheets.sheet import Sheet, warn
from ssmjax.data.text import keyword, listing, quote

ByName = dict[str, list[Column]]


def named_by_file(tables: list[Table], stated: Container[str]) -> list[Table]:
    """The tables, with its file's name before each series of a file that holds one indicator."""
    files: dict[str, ByName] = {}
    for table in tables:
        if (label := _label(table.sheet)) and keyword(label) not in DATA | DAYS:
            for column in table.columns:
                if column.count and column.name not in stated:
                    files.setdefault(label, {}).setdefault(column.name, []).append(column)
    apart: set[str] = set()
    for one, other in combinations(files, 2):
        is_open = not {one, other} <= apart and _words(one) != _words(other)
        if is_open and _are_unrelated(files[one], files[other]):
            apart |= {one, other}
    if apart:
        example = f"{min(apart)}.{next(iter(files[min(apart)]))}"
        warn(
            f"The files {listing(sorted(apart))} have other values under the same names, so each "
            f"series is named by its file too, as in {quote(example)}."
        )
    return [_prefixed(t, files) if _label(t.sheet) in apart else t for t in tables]


def _label(sheet: Sheet) -> str:
    return stem(Path(sheet.file)) if sheet.file else sheet.name


def _words(label: str) -> str:
    """Files whose names differ only in numbers are vintages or pieces of the same series."""
    return re.sub(r"\d", "", keyword(label))


def _prefixed(table: Table, files: dict[str, ByName]) -> Table:
    label = _label(table.sheet)
    columns = [
        replace(c, name=f"{label}.{c.name}") if c.name in files[label] or not c.count else c
        for c in table.columns
    ]
    return replace(table, columns=columns)


def _are_unrelated(one: ByName, other: ByName) -> bool:
    shared = [name for name in one if name in other]
    if len(shared) < 2 or len(shared) <= min(len(one), len(other)) / 2:
        return False
    votes = []
    for name in shared[:: 1 + len(shared) // 20]:
        found = {_agree(*pair) for pair in product(one[name], other[name])} - {None}
        votes += [any(found)] if found else []
    return sum(votes) < len(votes) / 2


def _agree(one: Column, other: Column) -> bool | None:
    """Whether two series differ by far less than they move. None if they share too few periods.

    The faster may give the slower by its mean, its sum or its last value.
    """
    pair = [pd.Series(c.values, c.dates.months).dropna().sort_index() for c in (one, other)]
    length = max(MONTHS[spacing(own.index.to_numpy())] for own in pair)
    first, second = (own.groupby(own.index // length).agg(["mean", "sum", "last"]) for own in pair)
    first, second = first.align(second, join="inner", axis=0)
    if len(first) < 3:
        return None
    steps = np.minimum(*(own.diff().abs().median() for own in (first, second)))
    return bool(((first - second).abs().median() <= steps / 2).any())
