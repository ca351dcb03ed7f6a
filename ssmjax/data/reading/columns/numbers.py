"""Numbers as people write them: decimal marks, thousands, signs, flags and missing values."""

import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from itertools import takewhile
from numbers import Real

import numpy as np
import pandas as pd

from ssmjax.data.reading.sheets.sheet import warn
from ssmjax.data.text import quote, tidy
from ssmjax.errors import InputError

MISSING = {
    *("", ".", "..", "...", "…", "-", "--", "---", "–", "—", ":", "/", "_", "x", "*", "?"),
    "***",
    *("na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "#n/a n/a", "#nv", "#n/d", "nan"),
    *("nd", "n.d.", "n/d", "null", "none", "missing", "[x]", "[c]", "[z]", "(d)", "(na)"),
}
_NOT_A_NUMBER = math.inf  # no valid cell is infinite
_PLAIN = re.compile(r"-?(?:([1-9][0-9]{0,2}\.[0-9]{3})|[0-9]+(?:\.[0-9]+)?)")
# Flags such as p (provisional) and e (estimated), but not the k, m and bn of a unit, nor a month.
_FLAG = re.compile(
    r"(?<=[\d)])( (?!feb|sep|dec)[bcdefiprsuz]{1,3}| ?[a-fprstuv]|[eprs]{2}| ?\([a-z]{1,2}\)"
    r"| ?\[[a-z]{1,2}\]| ?[*†‡^#]+| \(?\d\))$|^(\([epr]\) ?|[epr] |[epr](?=-?\d+[.,]\d))"
)
_EUROSTAT_FLAG = re.compile(r" [a-z]*(@[a-z]+)?$")
_UNIT = re.compile(r"^([+-]?)[€$£¥] ?| ?[€$£¥%]$")
_GRAMMAR = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}([{group} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:e[+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def both_readings(cell: object, any_flag: bool = False) -> tuple[float, float]:
    """A cell's value under a decimal point and under a decimal comma.

    NaN is a missing value, and infinity is no number at all.
    """
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, Real | Decimal) else _NOT_A_NUMBER
        return value, value
    if cell == "F":  # too unreliable to publish
        return math.nan, math.nan
    if plain := _PLAIN.fullmatch(cell):
        value = float(cell)
        if plain[1]:
            return value, float(cell.replace(".", ""))
        return value, _NOT_A_NUMBER if "." in cell else value
    text = tidy(unicodedata.normalize("NFKC", re.sub("[¹²³⁰-⁹]", "*", cell))).casefold()
    if text in MISSING or re.fullmatch(r": ?[a-z@]{1,5}", text):
        return math.nan, math.nan
    text = re.sub("[−–‐]|^[▲△] ?", "-", text).lstrip("'")
    text = _UNIT.sub(r"\1", (_EUROSTAT_FLAG if any_flag else _FLAG).sub("", text))
    if negative := re.fullmatch(r"\((.+)\)|(.+)-|- (.+)", text):
        text = "-" + negative[negative.lastindex or 0]
    return _value(text, "."), _value(text, ",")


def _value(text: str, mark: str) -> float:
    match = _GRAMMAR[mark].fullmatch(text)
    if not match:
        return _NOT_A_NUMBER
    return float((text.replace(match[1], "") if match[1] else text).replace(mark, "."))


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(map(math.isfinite, both_readings(cell)))


class Numbers:
    """A block of cells, each read under both decimal marks until the block settles which holds."""

    def __init__(self, cells: np.ndarray, any_flag: bool = False) -> None:
        self.cells, self.point, self.comma = cells, np.empty(cells.shape), np.empty(cells.shape)
        for column, own in enumerate(cells.T):
            codes, distinct = pd.factorize(own, use_na_sentinel=False)
            pairs = np.array([both_readings(cell, any_flag) for cell in distinct], dtype=float)
            self.point[:, column], self.comma[:, column] = pairs.reshape(-1, 2)[codes].T
        self.is_number = np.isfinite(self.point) | np.isfinite(self.comma)
        self.is_text = np.isinf(self.point) & np.isinf(self.comma)

    def values(
        self,
        columns: list[int],
        decimal: str | None,
        separator: str,
        where: Callable[[int, int], str],
    ) -> np.ndarray:
        """These columns as floats. `where(row, column)` names a cell in messages."""
        used = np.isin(np.arange(self.cells.shape[1]), columns)
        mark = decimal or self._decimal_mark(used, separator, where)
        values = self.point if mark == "." else self.comma
        for row, column in np.argwhere(np.isinf(values) & used)[:1].tolist():
            problem = "is not a number. Correct it, or leave the cell empty if it is missing."
            if self.is_number[row, column]:
                problem = f"does not suit the decimal mark {mark!r} of this file. Use one mark."
            raise InputError(f"{where(row, column)}: {quote(self.cells[row, column])} {problem}")
        for column in columns:
            self._check_units(column, where)
        return values

    def _check_units(self, column: int, where: Callable[[int, int], str]) -> None:
        """A b or t on a few numbers is a flag. On all of them, it is billions or trillions."""
        rows = np.flatnonzero(self.is_number[:, column])
        ends = (str(cell)[-1].lower() for cell in self.cells[rows, column])
        letters = list(takewhile("bt".__contains__, ends))
        if len(letters) == len(rows) and len(set(letters)) > 1:
            raise InputError(
                f"{where(rows[0], column)}: {quote(self.cells[rows[0], column])} and the numbers "
                "below it are in billions and in trillions. Write them in one unit."
            )

    def _decimal_mark(
        self, used: np.ndarray, separator: str, where: Callable[[int, int], str]
    ) -> str:
        """The mark that most cells need. Only numbers like 1.234 and 1,234 suit both."""
        points = (np.isinf(self.comma) & self.is_number & used).sum()
        commas = (np.isinf(self.point) & self.is_number & used).sum()
        open_cells = np.argwhere((self.point != self.comma) & self.is_number & used)
        if points or commas or not len(open_cells):
            return "," if commas > points else "."
        with_comma = [place for place in open_cells if "," in self.cells[tuple(place)]]
        row, column = (with_comma or open_cells)[0]
        if not with_comma and separator in (",", " "):
            return "."
        place = f"{where(row, column)}: {quote(self.cells[row, column])}"
        point, comma = self.point[row, column], self.comma[row, column]
        remedy = "`decimal` as '.' or ',' (--decimal)"
        if with_comma and separator in (",", ";") and len(with_comma) == len(open_cells):
            mark = "." if separator == "," else ","
        elif separator == "," or (separator != ";" and not with_comma):
            mark = "."
        else:
            raise InputError(f"{place} could be {point:g} or {comma:g}. Give {remedy}.")
        warn(f"{place} is read as {point if mark == '.' else comma:g}. If not, give {remedy}.")
        return mark
