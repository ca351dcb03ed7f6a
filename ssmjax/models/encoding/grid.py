"""The calendar behind the kernel's time axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssmjax.data.dates import MONTHS, frequency_of, period_index
from ssmjax.factor.model import YEAR


@dataclass(frozen=True)
class Grid:
    """``length`` periods of the ``base`` frequency, from the ``start``-th after 1970 began.

    The kernel calls them months, and they are unless a panel has only one, slower, frequency.
    The data occupy positions ``first`` to ``last``.
    """

    base: str
    start: int
    length: int
    first: int
    last: int

    def ratio(self, frequency: str) -> int:
        """Base periods in one period of this frequency."""
        return MONTHS[frequency] // MONTHS[self.base]

    def index(self, frequency: str) -> pd.PeriodIndex:
        ratio = self.ratio(frequency)
        return period_index(np.arange(self.length // ratio) + self.start // ratio, frequency)

    def position(self, period: pd.Period) -> int:
        """Where a period stands among those of its own frequency."""
        return int(period.ordinal) - self.start // self.ratio(frequency_of(period))

    def align(self, series: Any, frequency: str) -> Any:
        """A series, or a frame of them, on every period of its frequency."""
        return series.reindex(self.index(frequency)).astype(float)

    def shown(self, frequency: str) -> slice:
        """The periods that results cover: those of the data, to the end of the current quarter."""
        last = self.last
        if self.base == "M":
            last += -(last + 1) % MONTHS["Q"]
        return slice(self.first // self.ratio(frequency), last // self.ratio(frequency) + 1)

    def reaching(self, length: int) -> "Grid":
        """At least so long. Lengths are whole years, so that new data seldom change a shape."""
        return replace(self, length=max(self.length, -(-length // YEAR) * YEAR))
