"""What each column of a table of releases holds: dates, days of release, names or values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ssmjax.data.files import unescape
from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.columns.claims import SAMPLE, heading_of
from ssmjax.data.reading.columns.extraction import ANNOTATION
from ssmjax.data.reading.columns.long import KEY_HEADINGS, is_value_heading, plain_label
from ssmjax.data.reading.columns.numbers import Numbers, is_number
from ssmjax.data.reading.columns.pieces import is_dated
from ssmjax.data.reading.sheets.sheet import Options, Sheet
from ssmjax.data.table import cell_text
from ssmjax.data.text import keyword
from ssmjax.errors import InputError

_DATES = DATE_HEADINGS | {"periodstartdate", "observation"}
_RELEASED = {
    *("released", "release", "releasedate", "releaseday", "releasedon", "vintage", "vintagedate"),
    *("realtimestart", "realtimestartdate", "published", "publication", "publicationdate"),
    *("pubdate", "asof", "asofdate", "edition", "validfrom"),
}
_ENDS = {"realtimeend", "realtimeenddate", "validto", "validuntil"}
_STAGE = re.compile("estimate|stage|revision|release|vintage|round|type")  # as in first or final


class Roles(NamedTuple):
    """Which columns hold the dates, the days of release and, if any, the last days in force."""

    date: int
    released: int
    end: int | None

    @classmethod
    def of(cls, header: Sequence[object]) -> "Roles | None":
        headings = list(map(heading_of, header))
        date, released, end = (
            next((column for column, heading in enumerate(headings) if heading in known), None)
            for known in (_DATES, _RELEASED, _ENDS)
        )
        return None if date is None or released is None else cls(date, released, end)


def shows_revisions(header: np.ndarray, body: pd.DataFrame, roles: Roles) -> bool:
    """Whether only the days of release tell some rows apart, or the headings are ALFRED's."""
    if body.empty or is_dated(body[roles.released].to_numpy()).mean() < 0.5:
        return False
    headings = list(map(keyword, header))
    known = [roles.date] + [
        column
        for column, heading in enumerate(headings)
        if column not in roles
        and not (_STAGE.search(heading) or ANNOTATION.fullmatch(heading))
        and (heading in KEY_HEADINGS or not any(map(is_number, body[column][:SAMPLE])))
    ]
    repeats = body.duplicated(known).sum()
    is_revised = repeats > 2 * body.duplicated([*known, roles.released]).sum()
    return bool(is_revised) or headings[roles.released] == "realtimestartdate"


def keys_and_values(
    head: Sheet, body: pd.DataFrame, roles: Roles, options: Options
) -> tuple[list[int], dict[int, np.ndarray]]:
    """The columns that name the series, and the numbers in those that hold values."""
    headings = {c: keyword(cell) for c, cell in enumerate(head.cells[0]) if c not in roles}
    headings = {c: h for c, h in headings.items() if h and not ANNOTATION.fullmatch(h)}
    chosen = head.chosen(replace(options, name_row=None))[1]
    keys = chosen or [c for key in KEY_HEADINGS for c in headings if headings[c] == key][:1]
    others = [column for column in headings if column not in keys]
    stated = [column for column in others if is_value_heading(headings[column])][:1]
    values, labels = {}, []
    for column in others:
        cells = body[column]
        if cells.dtype.kind in "fiu" and not np.isinf(cells).any():
            values[column] = cells.to_numpy(dtype=float)
            continue
        numbers = Numbers(cells.astype(object).fillna("").to_numpy()[:, None])
        if column not in stated and numbers.is_text.sum() > numbers.is_number.sum():
            labels += [column] if cells.nunique() > 1 else []
        elif column in stated or not stated:
            where = partial(_place, head, column)
            values[column] = numbers.values([0], options.decimal, head.separator, where)[:, 0]
    for label in () if chosen else labels:  # as few as tell the series apart
        known = [roles.date, roles.released, *keys]
        is_name = not keys and not _STAGE.search(headings[label])
        if is_name or body.duplicated(known).sum() > body.duplicated([*known, label]).sum():
            keys = [*keys, label]
    return keys, {column: values[column] for column in stated or values}


def _place(head: Sheet, column: int, row: int, _: int) -> str:
    return head.where(row, column)


def rows_by_series(
    body: pd.DataFrame, keys: list[int], head: Sheet, roles: Roles
) -> dict[str, np.ndarray]:
    """The rows of each series. A slip in a name's case is mended, unless values would clash."""
    if not keys:
        return {"": np.arange(len(body))}
    groups: dict[str, np.ndarray] = {}
    usual: dict[str, str] = {}
    found = body.groupby(keys, sort=False, observed=True, dropna=False).indices
    for cells, rows in sorted(found.items(), key=lambda item: -len(item[1])):
        parts = cells if isinstance(cells, tuple) else [cells]
        if not (name := "_".join(filter(None, (unescape(cell_text(part)) for part in parts)))):
            raise InputError(
                f"{head.where(rows[0], keys[0])}: this row names no series. Fill in the name in "
                "every row."
            )
        if (other := usual.setdefault(plain_label(name), name)) in groups:
            both = np.union1d(groups[other], rows)
            if other == name or not body.iloc[both].duplicated([roles.date, roles.released]).any():
                name, rows = other, both
        groups[name] = rows.astype(np.int32)
    return dict(sorted(groups.items(), key=lambda item: item[1][0]))
