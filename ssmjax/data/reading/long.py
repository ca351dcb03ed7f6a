"""Long tables, which have a row for each value: which series does each row belong to?"""

import re

import numpy as np

from ..dates import Dates
from ..files import unescape
from ..table import NAME_HEADINGS, cell_text

_VALUE_HEADINGS = {"obsvalue", "value", "values", "wert", "valeur", "valor", "valore", "obs"}
_KEY_HEADINGS = (*NAME_HEADINGS, "key", "serieskey", "seriescode", "idbank", "code", "ticker")
_SDMX_ENVELOPE = {"dataflow", "structure", "structureid", "structurename", "action", "lastupdate"}


def long_names(
    body: np.ndarray,
    headings: list[str],
    others: list[int],
    is_text: np.ndarray,
    dates: Dates,
    date_column: int,
) -> tuple[np.ndarray, list[int]] | None:
    """In a long table, the series that each row belongs to and the columns of values."""

    def texts(column: int) -> np.ndarray:
        known = {cell: unescape(cell_text(cell)) for cell in set(body[:, column])}
        return np.array([known[cell] for cell in body[:, column]], dtype=object)

    if "obsvalue" in headings and headings[date_column] == "timeperiod":
        before = {headings[c]: texts(c) for c in others if c < date_column}
        if before:
            return _sdmx_names(before), [headings.index("obsvalue")]
    stamps = np.char.add(dates.months.astype(str), dates.kinds)
    repeats = len(set(stamps)) <= 0.75 * len(stamps)
    value = [c for c in others if headings[c] in _VALUE_HEADINGS][:1]
    named = [c for heading in _KEY_HEADINGS for c in others if headings[c] == heading]
    named = [c for c in named if is_text[c] or repeats][:1]
    keys = named + [c for c in others if is_text[c] and c not in named + value]
    kept = value if value and (named or repeats) else [c for c in others if c not in keys]
    kept = [c for c in kept if headings[c]]
    if not keys or not kept or not (repeats or named):
        return None
    parts: list[np.ndarray] = []
    for column in keys:
        if named and parts and _count([*parts, stamps]) == _count([*map(texts, keys), stamps]):
            break  # the name is enough: other columns describe the series
        if column in named or _count([*parts, texts(column)]) > _count(parts):
            parts.append(texts(column))
    return (_join(parts, "_"), kept) if parts else None


def _sdmx_names(columns: dict[str, np.ndarray]) -> np.ndarray:
    """The series key, as in M.MCBY.AT. In a file of labels, the data set and what varies."""
    if "key" in columns:
        return columns["key"]
    dimensions = [
        np.array([re.sub(r"^([\w-]+):.*", r"\1", cell) for cell in cells], dtype=object)
        for heading, cells in columns.items()
        if heading not in _SDMX_ENVELOPE and any(cells)
    ]
    if dimensions and not any(" " in cell for cells in dimensions for cell in set(cells)):
        return _join(dimensions, ".")
    flow = columns.get("dataflow", columns.get("structureid", [""]))[0]
    data_set = re.sub(r"^\w+:|\(.*", "", flow) or "series"
    parts = [np.full_like(next(iter(columns.values())), data_set)]
    for cells in dimensions:
        if _count([*parts, cells]) > _count(parts):
            parts.append(cells)
    return _join(parts, ".")


def _count(parts: list[np.ndarray]) -> int:
    """How many series these columns tell apart."""
    return len(set(zip(*parts, strict=True))) or 1


def _join(parts: list[np.ndarray], joint: str) -> np.ndarray:
    return np.array([joint.join(filter(None, row)) for row in zip(*parts, strict=True)], object)
