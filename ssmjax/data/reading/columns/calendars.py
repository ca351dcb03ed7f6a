"""Wide tables with several columns of dates, in which each series is dated by its own."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.columns.claims import SAMPLE, TITLES, is_about_dates, is_written
from ssmjax.data.reading.columns.layout import Layout
from ssmjax.data.reading.columns.numbers import MISSING, is_number
from ssmjax.data.reading.columns.pieces import CALENDAR_HEADINGS, is_dated
from ssmjax.data.reading.sheets.sheet import Sheet
from ssmjax.data.text import keyword


def by_calendar(layout: Layout) -> list[Sheet]:
    """A sheet for each column of dates, with the series that it dates. None if there is one.

    A series belongs to the dates on its left. Of several that stand side by side, such as months
    and weeks, it takes the slowest in which it has no more than one value a date.
    """
    sheet, top = layout.sheet, layout.rows[0]
    body = sheet.cells[top:]
    sample = body[:SAMPLE]
    dating = [c for c in range(body.shape[1]) if c == layout.column or _is_calendar(sheet, top, c)]
    if len(dating) < 2 or sheet.is_transposed:
        return []
    rows = top + np.flatnonzero(np.any([is_dated(body[:, c]) for c in dating], axis=0))
    owners: dict[int, list[int]] = {}
    for column in (c for c in range(body.shape[1]) if c not in dating):
        cells = [cell for cell in sample[:, column] if str(cell).casefold() not in MISSING]
        if column < dating[0] or sum(map(is_number, cells)) < len(cells) / 2:
            return []  # labels, as in a long table or a list of series
        beside = [max(c for c in dating if c < column)]
        while beside[0] - 1 in dating:
            beside.insert(0, beside[0] - 1)
        owners.setdefault(_slowest(sheet.cells[rows], column, beside, layout), []).append(column)
    first = sheet.cells[rows, layout.column]
    if all((sheet.cells[rows, column] == first).all() for column in owners):
        return []
    return [_part(sheet, [column, *own], top) for column, own in owners.items()]


def _is_calendar(sheet: Sheet, top: int, column: int) -> bool:
    """Whether a column has written dates, under no heading or one such as "date_w" or "Week"."""
    cells = sheet.cells[top : top + TITLES, column]
    cells = cells[cells != ""]
    if len(cells) < 2 or not is_written(cells[0]) or np.mean(list(map(is_written, cells))) < 0.8:
        return False
    heading = re.sub(r"[\W\d_]+", " ", str(sheet.cells[top - 1, column]) if top else "").strip()
    words = {keyword(heading), *map(keyword, heading.split())}
    is_headed = not heading or bool(words & (DATE_HEADINGS | CALENDAR_HEADINGS))
    return is_headed and not is_about_dates(heading)


def _slowest(cells: np.ndarray, column: int, beside: list[int], layout: Layout) -> int:
    filled = cells[[str(cell).casefold() not in MISSING for cell in cells[:, column]]]
    fitting = []
    for own in beside:
        pairs = pd.DataFrame(filled[:, [own, column]], dtype=object)
        dates, values = (part for _, part in pairs.drop_duplicates().items())
        # Values that repeat within a date belong to it, unless they seldom change at all.
        changes = (values != values.shift()).sum() - 1
        is_steady = len(dates) < len(pairs) and changes <= 0.75 * (len(dates) - 1)
        if dates.is_unique and not is_steady and (dates != "").all():
            fitting.append(own)
    if not fitting:
        return layout.column if layout.column in beside else beside[-1]
    return min(fitting, key=lambda own: (len(set(cells[:, own])), own != layout.column))


def _part(sheet: Sheet, columns: list[int], top: int) -> Sheet:
    cells = sheet.cells[:, columns]
    is_kept = (cells[:, 1:] != "").any(axis=1) | (np.arange(len(cells)) < top)
    is_kept = (is_kept | is_dated(cells[:, 0])) & (cells != "").any(axis=1)
    rows, own = sheet.rows[is_kept], sheet.columns[columns]
    return replace(sheet, cells=cells[is_kept], rows=rows, columns=own, widths=None)
