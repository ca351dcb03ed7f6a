"""Transforms from levels to the values that a model sees, and back."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssmjax.data.dates import PER_YEAR, frequency_of
from ssmjax.data.text import quote
from ssmjax.errors import InputError


@dataclass(frozen=True)
class Transform:
    """An optional 100·log, then `differences` changes from one period to the next.

    The first change may be a percentage, may span a year, or may be put at an annual rate.
    """

    name: str
    log: bool = False
    differences: int = 0
    percent: bool = False
    year_on_year: bool = False
    annualised: bool = False

    @property
    def linear(self) -> bool:
        """Whether this is only the log, or not, followed by plain differences."""
        return not (self.percent or self.year_on_year or self.annualised)

    def lags(self, frequency: str) -> int:
        """How many earlier periods one value needs."""
        return PER_YEAR[frequency] if self.year_on_year else self.differences

    def apply(self, series: pd.Series) -> pd.Series:
        """Transform levels on a gap-free PeriodIndex. Values that lack a lag are NaN."""
        return pd.Series(self.values(series), index=series.index, name=series.name)

    def values(self, series: pd.Series) -> np.ndarray:
        """`apply` without the labels."""
        frequency, levels = frequency_of(series.index), series.to_numpy(dtype=float)
        self._check_levels(series, levels, frequency)
        return self.forward(levels, frequency)

    def forward(self, levels: np.ndarray, frequency: str) -> np.ndarray:
        """`apply` without its checks, along the last axis of an array."""
        return self._forward(levels, frequency, self.differences)

    def invert(self, values: np.ndarray, history: np.ndarray, frequency: str) -> np.ndarray:
        """Levels from transformed `values`, given the levels just before them in `history`.

        Time is the last axis of both, and leading axes broadcast.
        """
        values, history = 1.0 * np.asarray(values), 1.0 * np.asarray(history)
        if history.shape[-1] < self.lags(frequency):
            raise InputError(
                f"Undoing {self.name} needs {self.lags(frequency)} earlier levels, "
                f"but only {history.shape[-1]} were given."
            )
        for order in range(self.differences - 1, 0, -1):
            values = self._forward(history, frequency, order)[..., -1:] + values.cumsum(axis=-1)
        if self.differences:
            values = self._accumulate(values, self._forward(history, frequency, 0), frequency)
        return np.exp(values / 100) if self.log else values

    def _span(self, frequency: str) -> int:
        return PER_YEAR[frequency] if self.year_on_year else 1

    def _rate(self, frequency: str) -> int:
        return PER_YEAR[frequency] if self.annualised else 1

    def _forward(self, levels: np.ndarray, frequency: str, differences: int) -> np.ndarray:
        values = 100 * np.log(levels) if self.log else levels
        if differences:
            before, rate = _lagged(values, self._span(frequency)), self._rate(frequency)
            if self.percent:
                values = 100 * ((values / before) ** rate - 1)
            else:
                values = rate * (values - before)
        for _ in range(differences - 1):
            values = values - _lagged(values, 1)
        return values

    def _accumulate(self, changes: np.ndarray, past: np.ndarray, frequency: str) -> np.ndarray:
        """Undo the first change. Periods that are one span apart form a chain of their own."""
        span, rate = self._span(frequency), self._rate(frequency)
        shape = np.broadcast_shapes(changes.shape, (*past.shape[:-1], 1))
        path = np.empty(shape, np.result_type(changes, past))
        for offset in range(span):
            start, steps = past[..., [offset - span]], changes[..., offset::span]
            if self.percent:
                path[..., offset::span] = start * ((1 + steps / 100) ** (1 / rate)).cumprod(-1)
            else:
                path[..., offset::span] = start + steps.cumsum(-1) / rate
        return path

    def _check_levels(self, series: pd.Series, levels: np.ndarray, frequency: str) -> None:
        if self.log or (self.percent and self.annualised):
            bad, need = levels <= 0, "positive levels"
        elif self.percent:
            is_divisor = ~np.isnan(_lagged(levels[::-1], self._span(frequency))[::-1])
            bad, need = (levels == 0) & is_divisor, "levels other than zero"
        else:
            return
        if bad.any():
            first = int(bad.argmax())
            raise InputError(
                f"Series {quote(series.name)} is {levels[first]:g} in {series.index[first]}, but "
                f"its transform {self.name} needs {need}. Correct the value, or use diff or none."
            )


def _lagged(values: np.ndarray, lag: int) -> np.ndarray:
    shifted = np.full_like(values, np.nan)
    shifted[..., lag:] = values[..., :-lag]
    return shifted


TRANSFORMS: dict[str, Transform] = {
    transform.name: transform
    for transform in (
        Transform("none"),
        Transform("log", log=True),
        Transform("diff", differences=1),
        Transform("diff2", differences=2),
        Transform("dlog", log=True, differences=1),
        Transform("dlog2", log=True, differences=2),
        Transform("pct", differences=1, percent=True),
        Transform("pct_annual", differences=1, percent=True, annualised=True),
        Transform("dpct", differences=2, percent=True),
        Transform("dlog_annual", log=True, differences=1, annualised=True),
        Transform("diff_yoy", differences=1, year_on_year=True),
        Transform("pct_yoy", differences=1, percent=True, year_on_year=True),
    )
}


def transform_named(name: str) -> Transform:
    """A series whose transform is left blank is taken as it is."""
    return TRANSFORMS[name or "none"]


FRED_MD_CODES = dict(
    zip("1234567", ["none", "diff", "diff2", "log", "dlog", "dlog2", "dpct"], strict=True)
)
# FRED's names for units, which the New York Fed's specification uses.
FRED_UNITS = {
    "lin": "none",
    "chg": "diff",
    "ch1": "diff_yoy",
    "pch": "pct",
    "pc1": "pct_yoy",
    "pca": "pct_annual",
    "cch": "dlog",
    "cca": "dlog_annual",
}
