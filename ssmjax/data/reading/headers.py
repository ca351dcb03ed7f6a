"""The names of a table's columns, from the one or more rows above its data."""

import re
from dataclasses import dataclass

import numpy as np

from ssmjax.data.files import unescape
from ssmjax.data.frames import DATE_HEADINGS
from ssmjax.data.reading.layout import Layout
from ssmjax.data.table import cell_text, parse_frequency, parse_transform
from ssmjax.data.text import keyword, quote
from ssmjax.errors import InputError

_CODE_ROWS = {"idbank", "seriesid", "serieskey", "series", "mnemonic", "cdid", "ticker"}
_TITLE_ROWS = {"libelle", "label", "title", "description"}
_SETTING_ROWS = {
    "transform": "transform",
    "transformation": "transform",
    "tcode": "transform",
    "frequency": "frequency",
}
_TITLE_AND_KEY = re.compile(r"(.*?) ?\(([A-Z0-9_]+(?:\.\w+){3,})\)")  # as the ECB writes them


@dataclass(frozen=True)
class Header:
    """For each column its name, and what the file says of it for the series table."""

    names: list[str]
    settings: list[dict[str, str]]


def read_header(layout: Layout, has_values: np.ndarray) -> Header:
    """Find the header. `has_values` marks the columns that need a name."""
    sheet = layout.sheet
    above = [[unescape(cell_text(cell)) for cell in row] for row in layout.above]
    labels = [keyword(row[layout.column]) for row in above]
    needed = np.flatnonzero(has_values)

    def merit(row: int) -> tuple[bool, bool, int, int, int]:
        names = [above[row][column] for column in needed if above[row][column]]
        is_marked = labels[row] in DATE_HEADINGS and bool(names)
        is_codes = labels[row] in _CODE_ROWS and len(names) == len(needed)
        return is_codes, is_marked, len(names), len(set(names)), row if is_marked else -row

    rows = [row for row, label in enumerate(labels) if label not in _SETTING_ROWS]
    if not rows:
        raise InputError(
            f"{sheet.where(layout.rows[0], layout.column)}: the data start without a header. "
            "Add a row that names the series, such as: date,gdp,production"
        )
    row = max(rows, key=merit)
    names = _joined(above, row, needed)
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
            if label in _TITLE_ROWS:
                settings[column]["description"] = text
            elif label in _SETTING_ROWS:
                settings[column] |= _setting(_SETTING_ROWS[label], text, sheet.where(other, column))
    return Header(names, settings)


def is_eurostat_tsv(layout: Layout) -> bool:
    """Eurostat's TSV starts with its dimensions, as in freq,unit,geo\\TIME_PERIOD."""
    return "\\time" in str(layout.sheet.cells[0, layout.column]).casefold()


def _setting(kind: str, text: str, place: str) -> dict[str, str]:
    try:
        return {kind: (parse_transform if kind == "transform" else parse_frequency)(text)}
    except ValueError as remedy:
        if kind == "frequency":  # a provider's own wording: the dates will tell
            return {}
        raise InputError(f"{place}: {quote(text)} is not a valid transform. {remedy}") from None


def _joined(above: list[list[str]], row: int, needed: np.ndarray) -> list[str]:
    """The header's names, or else group_name from two rows if only that tells columns apart."""

    def is_distinct(names: list[str]) -> bool:
        return len({names[column] for column in needed} - {""}) == len(needed)

    if is_distinct(above[row]):
        return list(above[row])
    for upper in (row - 1, row):
        if 0 <= upper < len(above) - 1:
            group, names = "", []
            for column, (over, name) in enumerate(zip(*above[upper : upper + 2], strict=True)):
                group = (over or group) if column in needed else group
                names.append(f"{group}_{name}" if group and name and column in needed else name)
            if is_distinct(names):
                return names
    return list(above[row])
