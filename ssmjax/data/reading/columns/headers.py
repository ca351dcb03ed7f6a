"""What the rows above a table's data say of its columns: their names, and how to treat them."""

import re
from dataclasses import dataclass

import numpy as np

from ssmjax.data.files import unescape
from ssmjax.data.reading.columns import toolbox
from ssmjax.data.reading.columns.layout import Layout
from ssmjax.data.reading.columns.names import Rows
from ssmjax.data.reading.columns.numbers import MISSING
from ssmjax.data.table import cell_text, parse_frequency, parse_transform
from ssmjax.data.text import keyword, quote
from ssmjax.errors import InputError

_TITLE_ROWS = {"libelle", "label", "title", "description"}
_SETTING_ROWS = {
    "transform": "transform",
    "transformation": "transform",
    "tcode": "transform",
    "frequency": "frequency",
    toolbox.TRANSFORM_ROW: toolbox.TRANSFORM_ROW,
}
_TITLE_AND_KEY = re.compile(r"(.*?) ?\(([A-Z0-9_]+(?:\.\w+){3,})\)")  # as the ECB writes them


@dataclass(frozen=True)
class Header:
    """For each column its name, and what the file says of it for the series table.

    `row` holds the names, or most of them. `titles` are the cells above it.
    """

    names: list[str]
    settings: list[dict[str, str]]
    row: int
    titles: list[str]


def read_header(layout: Layout, has_values: np.ndarray, chosen: list[int]) -> Header:
    """Find the header, unless its rows are `chosen`. Columns that have values need a name."""
    sheet = layout.sheet
    above = [[unescape(cell_text(cell)) for cell in row] for row in layout.above]
    labels = [keyword(row[layout.column]) for row in above]
    is_toolbox = toolbox.TRANSFORM_ROW in labels
    roles = _SETTING_ROWS | ({toolbox.GROUP_ROW: "group"} if is_toolbox else {})
    candidates = [row for row, label in enumerate(labels) if label not in roles]
    if not candidates or any(row >= len(above) for row in chosen):
        raise InputError(
            f"{sheet.where(layout.rows[0], layout.column)}: the data start without a header"
            f"{' where the options put it' * bool(chosen)}. "
            "Add a row that names the series, such as: date,gdp,production"
        )
    rows = Rows(above, labels, np.flatnonzero(has_values).tolist(), candidates)
    row = max(chosen) if chosen else rows.best()
    names = rows.stacked(sorted(chosen)) if chosen else rows.names(row)
    is_eurostat = is_eurostat_tsv(layout)
    settings: list[dict[str, str]] = [{} for _ in names]
    for column, name in enumerate(names):
        if match := _TITLE_AND_KEY.fullmatch(name):
            settings[column]["description"], names[column] = match.groups()
        elif is_eurostat:
            names[column] = name.replace(",", ".")
    for other, label in enumerate(labels):
        for column, text in enumerate(above[other]):
            if other == row or column == layout.column or not text:
                continue
            if label in _TITLE_ROWS or (is_toolbox and other == row + 1 and not label):
                settings[column]["description"] = text
            elif label in roles and not _holds_text(layout, column, has_values):
                settings[column] |= _setting(roles[label], text, sheet.where(other, column))
    titles = layout.titles if sheet.is_transposed else layout.above[:row].flat
    return Header(names, settings, row, [cell_text(cell) for cell in titles if cell != ""])


def is_eurostat_tsv(layout: Layout) -> bool:
    """Eurostat's TSV starts with its dimensions, as in freq,unit,geo\\TIME_PERIOD."""
    return "\\time" in str(layout.sheet.cells[0, layout.column]).casefold()


def _holds_text(layout: Layout, column: int, has_values: np.ndarray) -> bool:
    cells = layout.sheet.cells[layout.rows, column]
    return not has_values[column] and any(str(cell).casefold() not in MISSING for cell in cells)


def _setting(kind: str, text: str, place: str) -> dict[str, str]:
    try:
        if kind == "frequency":
            return {kind: frequency} if (frequency := parse_frequency(text)) in "MQA" else {}
        if kind == toolbox.TRANSFORM_ROW:
            return toolbox.transform(text)
        return {kind: parse_transform(text) if kind == "transform" else text}
    except ValueError as remedy:
        if kind == "frequency":  # a provider's own wording: the dates will tell
            return {}
        raise InputError(f"{place}: {quote(text)} is not a valid transform. {remedy}") from None
