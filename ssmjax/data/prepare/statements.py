"""What the series table states of each series' preparation. A blank cell is left to the tests."""

from typing import NamedTuple

import pandas as pd

from ssmjax.data.prepare.forms import MONTHS
from ssmjax.data.table import cell_text, parse_transform
from ssmjax.data.text import quote
from ssmjax.errors import InputError

TRUTH = dict.fromkeys(["true", "yes", "1"], True) | dict.fromkeys(["false", "no", "0"], False)
PLAIN = "plain"
GIVEN_AS = [PLAIN, "yoy", "ytd", *(f"ytd-{month}" for month in MONTHS)]


class Stated(NamedTuple):
    transform: str = ""
    reported_as: str = ""
    given_as: str = ""
    seasonal: bool | None = None


def statements(table: pd.DataFrame) -> dict[str, Stated]:
    """A ``seasonal`` cell that is neither true nor false is the user's own label."""
    blank = [""] * len(table)
    columns = ([cell_text(cell) for cell in table.get(key, blank)] for key in Stated._fields)
    found = {}
    for name, transform, reported, given, seasonal in zip(table.index, *columns, strict=True):
        if given and given.casefold() not in GIVEN_AS:
            remedy = "Use plain, yoy, ytd, or for a fiscal year its first month, as in ytd-apr."
            raise _invalid(name, "given_as", given, remedy)
        try:
            reported = reported and parse_transform(reported)
        except ValueError as error:
            raise _invalid(
                name, "reported_as", reported, f"Use level or a transform. {error}"
            ) from None
        found[name] = Stated(transform, reported, given.casefold(), TRUTH.get(seasonal.casefold()))
    return found


def _invalid(name: str, column: str, cell: str, remedy: str) -> InputError:
    return InputError(
        f"The series table has {quote(cell)} under {column!r} for series {quote(name)}. {remedy}"
    )
