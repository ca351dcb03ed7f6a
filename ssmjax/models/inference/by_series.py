"""Several series' numbers as one table, which still serves as a mapping from names to Series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def by_series(columns: dict[str, pd.Series]) -> Any:
    """A DataFrame if they all have the same periods, and otherwise the dict itself."""
    first, *others = (column.index for column in columns.values())
    return SeriesFrame(columns) if all(map(first.equals, others)) else columns


class _Values(np.ndarray):
    """A frame's ``values``, which can also be called as a mapping's are."""

    columns: list[pd.Series]

    def __call__(self) -> list[pd.Series]:
        return self.columns

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


@Mapping.register
class SeriesFrame(pd.DataFrame):
    """Has what a DataFrame lacks of a dict: ``values()`` and a truth value. ``len`` counts rows.

    Whatever is computed from it is a plain DataFrame.
    """

    @property
    def values(self) -> np.ndarray:
        values = self.to_numpy().view(_Values)
        values.columns = [column for _, column in self.items()]
        return values

    def __bool__(self) -> bool:
        return not self.empty
