"""`Sheet`: the cells of one table in a file, and where each came from."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ssmjax.data import limits
from ssmjax.errors import DataWarning, InputError

Numbering = int | Sequence[int] | None  # rows or columns of a file, from 1
Codes = float | str | Sequence[float | str] | None  # for a missing value
FORMATS = "Save the table as CSV, xlsx or Parquet."


@dataclass(frozen=True)
class Options:
    """What a user can state where a file leaves it open."""

    sheet: str | Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    name_row: Numbering = None
    name_column: Numbering = None
    missing: Codes = None
    is_verbatim: bool = False  # written by `Panel.write`, so that every number is meant

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`decimal` must be '.' or ',', not {self.decimal!r}.")
        for option in ("name_row", "name_column"):
            given = getattr(self, option)
            if not all(isinstance(n, Integral) and int(n) > 0 for n in _listed(given)):
                raise InputError(f"`{option}` must be a number from 1, or several, not {given!r}.")
        if not all(isinstance(name, str) for name in self.sheets):
            raise InputError(f"`sheet` must be a sheet's name, or several, not {self.sheet!r}.")
        if not all(isinstance(c, Real | str) and not isinstance(c, bool) for c in self.codes):
            raise InputError(
                f"`missing` must be a number or a word, or a list of them, not {self.missing!r}. "
                "With missing=[], every number is a value."
            )

    @property
    def sheets(self) -> list[str]:
        """The names of the sheets to read; none for all that are visible."""
        return _listed(self.sheet)

    @property
    def codes(self) -> list[float | str]:
        """The codes that were named for a missing value: numbers, however written, and words."""
        return [
            float(code.replace(",", "."))
            if isinstance(code, str) and re.fullmatch(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?", code)
            else code
            for code in _listed(self.missing)
        ]


def _listed(given: object) -> list[Any]:
    return [] if given is None else np.ravel(np.array(given, dtype=object)).tolist()


@dataclass(frozen=True)
class Sheet:
    """A grid without its empty rows and columns. An empty cell is ""."""

    source: str  # the file, as messages name it
    name: str  # the file's stem or the sheet's name
    cells: np.ndarray
    rows: np.ndarray  # the number that each row and column has in the file
    columns: np.ndarray
    separator: str = ""
    widths: np.ndarray | None = None  # fields in each row of a text file
    is_transposed: bool = False
    is_optional: bool = False  # one of several in its file, so it may hold only notes
    file: str = ""  # the workbook or archive that holds it

    @classmethod
    def of(
        cls,
        source: str,
        name: str,
        rows: Sequence[Sequence[Any]],
        numbers: Sequence[int] | None = None,
        separator: str = "",
    ) -> "Sheet":
        """A sheet from rows of any length, numbered from 1 unless `numbers` are given."""
        widths = np.array([len(row) for row in rows], dtype=int)
        check_cells(len(rows) * int(widths.max(initial=0)), source)
        cells = np.full((len(rows), widths.max(initial=0)), "", dtype=object)
        for target, row in zip(cells, rows, strict=True):
            target[: len(row)] = [cell.strip() if isinstance(cell, str) else cell for cell in row]
        filled = cells != ""
        down, across = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
        return cls(
            source,
            name,
            cells[np.ix_(down, across)],
            down + 1 if numbers is None else np.array(numbers, dtype=int)[down],
            across + 1,
            separator,
            widths[down] if separator else None,
        )

    def turned(self) -> "Sheet":
        """The sheet with its rows as columns."""
        return replace(
            self,
            cells=self.cells.T,
            rows=self.columns,
            columns=self.rows,
            widths=None,
            is_transposed=True,
        )

    def chosen(self, options: Options) -> tuple[list[int], list[int]]:
        """The rows and the columns of `cells` in which the options say that the names are."""
        numbers = [(self.rows, options.name_row), (self.columns, options.name_column)]
        if self.is_transposed:
            numbers = [(self.rows, options.name_column), (self.columns, options.name_row)]
        for own, given in numbers:
            for number in set(_listed(given)).difference(own.tolist()):
                raise InputError(
                    f"{self.source} has no names in row or column {number}. Count from 1, and "
                    "correct `name_row` or `name_column` (--name-row, --name-column)."
                )
        rows, columns = (list(map(own.tolist().index, _listed(given))) for own, given in numbers)
        return rows, columns

    def where(self, row: int, column: int) -> str:
        """The place of a cell, as the user sees it in the file."""
        down, across = self.rows[row], self.columns[column]
        if self.is_transposed:
            down, across = across, down
        return f"{self.source}, row {down}, column {across}"


def check_cells(count: int, source: str) -> None:
    """Refuse a grid that is beyond the limit, before it is allocated."""
    if count > limits.FILE_CELLS:
        raise InputError(
            f"{source} spans {count:,} cells, beyond the limit of {limits.FILE_CELLS:,}. "
            "Delete stray cells far from the table, or keep only the series that you need."
        )


def warn(message: str) -> None:
    """Tell the user what was assumed or left out."""
    warnings.warn(message, DataWarning, stacklevel=2)
