"""One name in several sheets: are these pieces of one series, or different series?

They are different if the sheets' own columns say so, or if their values clash and the sheets'
titles or names tell them apart. Sheets of one workbook that share no date are different if their
titles differ in words, and not just in years. Otherwise they are one, at one frequency.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from ssmjax.data.dates import ADJECTIVES, DAYS, MONTHS, day_spacing, spacing
from ssmjax.data.parts import PARTS
from ssmjax.data.reading.columns.extraction import Column, Table
from ssmjax.data.reading.columns.long import is_value_heading
from ssmjax.data.reading.columns.numbers import is_number
from ssmjax.data.reading.sheets.sheet import warn
from ssmjax.data.spelling import readings
from ssmjax.data.text import keyword, listing, quote

# When a file was made tells nothing of what is in it.
_STAMP = re.compile(
    r"\d+[-/.]\d+[-/.]\d+|\d:\d\d|updated|extracted|exported|downloaded|revised|release|vintage",
    re.IGNORECASE,
)
_BARE = {"total", "index", "price", "open", "high", "low", "close", "adjclose", "last", "volume"}
_WORDS = {"D": "daily or weekly"} | ADJECTIVES
Holders = dict[str, dict[int, list[Column]]]  # by name, then by table


def tell_apart(tables: list[Table], stated: Mapping[str, str]) -> list[Table]:
    """The tables with a label before each name that stands for different series in them."""
    labels_of = cache(lambda own, kind: _labels([tables[i] for i in own], kind))
    holders = _shared(tables)
    shared = Counter(i for own in holders.values() for i in own)
    sizes = [len({column.name for column in table.columns}) for table in tables]
    labels: list[dict[str, str]] = [{} for _ in tables]
    for name, own in holders.items():
        frequencies = {_frequency(columns) for columns in own.values()} - {""}
        are_alike = all(
            shared[i] > sizes[i] / 2 and keyword(tables[i].sheet.name) not in PARTS for i in own
        )
        clash = _clash(list(own.values())) if len(frequencies) < 2 else are_alike
        if name in stated and (len(frequencies) > 1 or not clash):
            continue
        is_one_file = len({tables[i].sheet.file or i for i in own}) == 1
        kinds = ["facts"]
        if clash:
            kinds += ["titles", "name"] if is_one_file or _is_bare(name) else ["titles"]
        elif clash is None and name not in stated:
            texts = ["titles", "name"] if _is_bare(name) else ["titles"]
            worded = [kind for kind in texts if _differ_in_words(labels_of(tuple(own), kind))]
            if is_one_file:
                kinds += worded
            elif worded and _is_bare(name) and not labels_of(tuple(own), "facts"):
                sources = listing((tables[i].sheet.source for i in own), 3)
                warn(f"{sources}: {quote(name)} is joined into one series. If not, rename it.")
        if found := next(filter(None, (labels_of(tuple(own), kind) for kind in kinds)), None):
            for i, label in zip(own, found, strict=True):
                labels[i][name] = label
    return list(map(_labelled, tables, labels, sizes))


def at_one_frequency(tables: list[Table], stated: Mapping[str, str]) -> list[Column]:
    """The tables' columns, less those of a series that another table has at a better frequency.

    That is the stated one, or else the fastest. Months may go with days, which become months.
    """
    dropped: set[tuple[int, str]] = set()
    notes: dict[tuple[int, str, str], list[str]] = {}
    for name, own in _shared(tables).items():
        found = {i: _frequency(columns) for i, columns in own.items()}
        present = [frequency for frequency in _WORDS if frequency in found.values()]
        if len(present) < 2:
            continue
        kept = stated[name] if stated.get(name) in present[1:] else present[0]
        for i, frequency in found.items():
            if frequency not in ("", kept) and {frequency, kept} != {"D", "M"}:
                dropped.add((i, name))
                if not stated.get(name):
                    notes.setdefault((i, frequency, kept), []).append(name)
            elif frequency == "M" and "D" in present and not stated.get(name):
                notes.setdefault((i, "M", "D"), []).append(name)
    for (i, frequency, kept), names in notes.items():
        fate = "count only where no whole month is made by" if frequency == "M" else None
        warn(
            f"{tables[i].sheet.source}: the {_WORDS[frequency]} values of {listing(names)} "
            f"{fate or 'are left out, since there are'} {_WORDS[kept]} ones."
        )
    return [
        c for i, table in enumerate(tables) for c in table.columns if (i, c.name) not in dropped
    ]


def _shared(tables: list[Table]) -> Holders:
    holders: Holders = {}
    for i, table in enumerate(tables):
        for column in table.columns:
            holders.setdefault(column.name, {}).setdefault(i, []).append(column)
    return {name: own for name, own in holders.items() if len(own) > 1}


def _frequency(columns: list[Column]) -> str:
    """The frequency of a series in one table, with "D" for weekly too. "" if it does not show."""
    whole = Column.joined(columns)
    dates = whole.dates.take(np.flatnonzero(~np.isnan(whole.values)))
    if not len(dates.months):
        return ""
    if whole.settings.get("frequency") in DAYS.values() or day_spacing(dates.days[dates.is_day]):
        return "D"
    if "M" not in dates.kinds:
        return min(set(dates.kinds.tolist()), key=MONTHS.__getitem__)
    shown = spacing(dates.months)
    count = len(set(dates.months))
    return shown if count > 2 or (count == 2 and shown == spacing(whole.dates.months)) else ""


def _clash(parts: list[list[Column]]) -> bool | None:
    """Whether most dates that several tables share have different values. None if they share none.

    A few different values are revisions.
    """
    frames = []
    for columns in parts:
        whole = Column.joined(columns)
        dates = whole.dates.days if _frequency(columns) == "D" else whole.dates.months
        values = pd.Series(whole.values, dates).dropna()
        frames.append(values[~values.index.duplicated()])
    by_date = pd.concat(frames).groupby(level=0).agg(["size", "nunique"])
    shared = (by_date["size"] > 1).sum()
    return bool((by_date["nunique"] > 1).sum() > shared / 2) if shared else None


def _differ_in_words(labels: list[str] | None) -> bool:
    return len({re.sub(r"[\W\d_]", "", label) for label in labels or []}) > 1


def _labels(tables: list[Table], kind: str) -> list[str] | None:
    """For each table, the texts of a kind that not all of them have. None if any has no such."""
    texts = [[table.sheet.name] if kind == "name" else getattr(table, kind) for table in tables]
    if kind != "name":
        texts = [list(dict.fromkeys(filter(_describes, own))) for own in texts]
    common = set(texts[0]).intersection(*texts)
    labels = ["_".join(text for text in own if text not in common) for own in texts]
    return labels if all(labels) else None


def _describes(text: str) -> bool:
    return not (_STAMP.search(text) or is_number(text) or readings(text))


def _labelled(table: Table, labels: dict[str, str], size: int) -> Table:
    """Where most of a table's names need their label, all get it."""
    usual = Counter(labels.values()).most_common(1)[0][0] if len(labels) > size / 2 else ""
    columns = []
    for column in table.columns:
        label = labels.get(column.name, usual)
        name = label if size == 1 and _is_bare(column.name) else f"{label}.{column.name}"
        columns.append(replace(column, name=name) if label else column)
    return replace(table, columns=columns)


def _is_bare(name: str) -> bool:
    """Whether a name says nothing of the series, as "Value" does not."""
    return is_value_heading(keyword(name)) or keyword(name) in _BARE
