"""The series table: its columns, their spellings and their defaults."""

import math
import re
import warnings
from collections import namedtuple
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import pandas as pd

from ssmjax.data.text import closest, keyword, quote, suggest, tidy
from ssmjax.data.transforms import FRED_MD_CODES, FRED_UNITS, TRANSFORMS
from ssmjax.errors import DataWarning, InputError

# An empty frequency or delay is filled in later, from the data. An empty transform stays empty.
DEFAULTS: dict[str, Any] = {
    "frequency": "",
    "transform": "",
    "aggregation": "",
    "blocks": "",
    "delay": "",
    "area": "",
    "component": "",
    "side": "",
    "sign": 1,
}
NAME_HEADINGS = ("series", "seriesid", "fred", "id", "mnemonic", "variable", "name", "seriesname")
HEADINGS = {name: name for name in DEFAULTS} | {
    "freq": "frequency",
    "transformation": "transform",
    "tcode": "transform",
    "block": "blocks",
    "components": "component",
    "delaydays": "delay",
}
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "-", "–", "—", "."}
_MAX_DELAY = 200_000


def _whole(text: str) -> str:
    """A whole number that a spreadsheet wrote as 40.0 or 4.0E+01, as 40. Other text as it is."""
    text = text.replace("−", "-")
    if re.fullmatch(r"[+-]?\d{1,9}([.,]0{1,2}|([.,]\d+)?[eE][+-]?\d\d?)", text):
        return cell_text(float(text.replace(",", ".")))
    return text


def _choice(canonical: Iterable[str], aliases: Mapping[str, str]) -> Callable[[str], str]:
    names = list(canonical)
    known = {keyword(name): name for name in names} | dict(aliases)

    def parse(text: str) -> str:
        text = _whole(text)
        if keyword(text) not in known or text.startswith("-"):
            raise ValueError(suggest(text, names))
        return known[keyword(text)]

    return parse


def _delay(text: str) -> int:
    match = re.fullmatch(r"([+-]?\d{1,6})([.,]0{1,2})?( ?d(ays?)?)?", _whole(text))
    if not match or abs(int(match[1])) > _MAX_DELAY:
        raise ValueError("Give a whole number of days from the end of the period to publication.")
    return int(match[1])


def _sign(text: str) -> int:
    match = re.fullmatch(r"([+-]?)(1([.,]0+)?)?", _whole(text))
    if not match:
        raise ValueError("Use 1, or -1 for what is subtracted, such as imports.")
    return -1 if match[1] == "-" else 1


def _words(text: str) -> str:
    return " ".join(dict.fromkeys(re.sub(r"[,;|]", " ", text).split()))


parse_frequency = _choice(
    "MQADW",
    {"monthly": "M", "month": "M", "quarterly": "Q", "quarter": "Q"}
    | dict.fromkeys(["y", "annual", "annually", "yearly", "year"], "A")
    | dict.fromkeys(["daily", "day", "b", "business"], "D")
    | dict.fromkeys(["weekly", "week"], "W"),
)
parse_transform = _choice(TRANSFORMS, FRED_MD_CODES | FRED_UNITS | {"level": "none"})
_PARSERS: dict[str, Callable[[str], Any]] = {
    "frequency": parse_frequency,
    "transform": parse_transform,
    "aggregation": _choice(
        ["sum", "mean", "last"],
        {"average": "mean", "avg": "mean", "endofperiod": "last", "eop": "last", "none": ""},
    ),
    "blocks": _words,
    "delay": _delay,
    "area": str,
    "component": _words,
    "side": _choice(["output", "expenditure"], {"none": ""}),
    "sign": _sign,
}


def cell_text(cell: Any) -> str:
    """Any cell as tidy text: "" if it is missing, and whole numbers without a decimal point."""
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, list | tuple):
        return " ".join(map(cell_text, cell))
    if pd.isna(cell) is True:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else tidy(str(cell))


def parse_table(
    table: object, source: str = "The series table", rows: Iterable[int] | None = None
) -> pd.DataFrame:
    """A user's table with canonical columns and values, then its labels.

    `rows` numbers its rows in messages. What only the data can tell is left as "".
    """
    if isinstance(table, Mapping):
        table = pd.DataFrame.from_dict(dict(table), orient="index")
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"`series` must be a DataFrame indexed by series, not {type(table).__name__}. "
            "To take it from a file, use read_panel(..., series=path)."
        )
    names, columns = _split(table, source)
    places = [f"{source}, row {row}" for row in rows or range(1, len(names) + 1)]
    seen: set[str] = set()
    for name, place in zip(names, places, strict=True):
        if not name or name in seen:
            problem = f"{quote(name)} is listed twice" if name else "the series has no name"
            raise InputError(f"{place}: {problem}. Give each series one row, with its name.")
        seen.add(name)
    parsed: dict[str, Any] = {}
    for column in DEFAULTS:
        cells = zip(columns.pop(column, [""] * len(names)), names, places, strict=True)
        parsed[column] = [_parse_cell(column, *cell) for cell in cells]
    for column in ("blocks", "area", "component"):
        parsed[column] = _in_one_case(parsed[column])
    parsed |= {label: _typed(cells) for label, cells in columns.items()}
    return pd.DataFrame(parsed, index=pd.Index(names, name="series", dtype=str))


def _split(table: pd.DataFrame, source: str) -> tuple[list[str], dict[str, list[str]]]:
    """The names of the series, and the other columns as text under their canonical headings."""
    columns: dict[str, list[str]] = {}
    for heading, cells in zip(table.columns, table.to_numpy(dtype=object).T, strict=True):
        name = HEADINGS.get(keyword(heading), tidy(str(heading)))
        if name in columns:
            raise InputError(f"{source} has two columns for {quote(name)}. Remove one.")
        columns[name] = [cell_text(cell) for cell in cells]
    for label in columns:
        meant = None if label in DEFAULTS else closest(label, DEFAULTS, cutoff=0.82)
        if meant and meant not in columns:
            message = f"{source}: column {quote(label)} is kept as a label. Did you mean {meant!r}?"
            warnings.warn(message, DataWarning, stacklevel=2)
    headings = {keyword(heading): heading for heading in columns}
    for heading in NAME_HEADINGS if table.index.dtype.kind in "iu" else NAME_HEADINGS[:1]:
        if heading in headings:
            return columns.pop(headings[heading]), columns
    return [cell_text(name) for name in table.index], columns


def _parse_cell(column: str, text: str, name: str, place: str) -> Any:
    is_code = text == "NA" if column in ("area", "blocks") else (column, text) == ("sign", "-")
    if text.casefold() in _BLANKS and not is_code:
        return DEFAULTS[column]
    try:
        return _PARSERS[column](text)
    except ValueError as remedy:
        raise InputError(
            f"{place}, column {column!r}: {quote(text)} is not a valid {column} for series "
            f"{quote(name)}. {remedy}"
        ) from None


def is_valid(column: str, text: str) -> bool:
    """Whether one of the table's own columns may hold this text."""
    try:
        _parse_cell(column, text, "", "")
    except InputError:
        return False
    return True


def _in_one_case(cells: list[str]) -> list[str]:
    """Spell each name as it first appears, so that Global and global are one factor."""
    first: dict[str, str] = {}
    return [" ".join(first.setdefault(w.casefold(), w) for w in cell.split()) for cell in cells]


def _typed(cells: list[str]) -> list[Any]:
    """Labels as booleans or numbers where every one of them is, and no digit would be lost.

    Infinity stays text, which every saved format can hold.
    """
    if all(cell.casefold() in ("true", "false") for cell in cells):
        return [cell.casefold() == "true" for cell in cells]
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", cell) for cell in cells):
        return [int(cell) for cell in cells]
    try:
        numbers = [float(cell or "nan") for cell in cells]
    except ValueError:
        return cells
    is_exact = list(map(cell_text, numbers)) == cells and not any(map(math.isinf, numbers))
    return numbers if any(cells) and is_exact else cells


def rows_of(table: pd.DataFrame, *columns: str) -> Iterator[Any]:
    """Like `itertuples` of these columns, which builds a frame and a class at every call."""
    return map(_row_type(columns), table.index.tolist(), *(table[c].tolist() for c in columns))


@cache
def _row_type(columns: tuple[str, ...]) -> Any:
    return namedtuple("Row", ["Index", *columns])  # type: ignore[misc]
