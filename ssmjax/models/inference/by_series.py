"""Several series' numbers as a dict from names to Series, which also serves as their table."""

from collections.abc import Callable
from typing import Any

import pandas as pd

_OPERATORS = "add radd sub rsub mul rmul truediv rtruediv pow neg abs round lt le gt ge array"


def by_series(columns: dict[str, pd.Series]) -> Any:
    """A ``SeriesTable`` if they all have the same periods, and otherwise the dict itself."""
    first, *others = (column.index for column in columns.values())
    return SeriesTable(columns) if all(map(first.equals, others)) else columns


class SeriesTable(dict[str, pd.Series]):
    """A dict in all that a dict can do, and otherwise the DataFrame of its values.

    It cannot be a DataFrame outright, whose ``len``, ``values`` and truth are not a mapping's.
    """

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and name != "_repr_html_":
            raise AttributeError(name)
        return getattr(pd.DataFrame(self), name)

    def __getitem__(self, key: Any) -> Any:
        several = isinstance(key, list | slice | pd.Index)
        return pd.DataFrame(self)[key] if several else super().__getitem__(key)

    def __repr__(self) -> str:
        return repr(pd.DataFrame(self))


def _of_the_table(method: str) -> Callable:
    def call(*operands: Any, **options: Any) -> Any:
        table, *others = (pd.DataFrame(x) if isinstance(x, SeriesTable) else x for x in operands)
        return getattr(table, method)(*others, **options)

    return call


for _operator in _OPERATORS.split():
    setattr(SeriesTable, f"__{_operator}__", _of_the_table(f"__{_operator}__"))
